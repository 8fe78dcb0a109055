# What the table of types identifies (Xie 2020, section 3), worked out here so that Python's answer is checked.
# `rows$takes[s, z]` is the treatment that type s takes at instrument value z.

# A question with its levels as codes, and `among` as a mask on the types. A level that it does not name is NA.
read_question <- function(rows, question) {
  for (field in c("treatment", "versus", "given")) question[[field]] <- match(question[[field]] %or% NA, rows$treatments)
  question$among <- rows$types %in% question[["among"]]
  question$into <- match(question[["into"]], rows$treatments)
  question$arms <- match(question[["arms"]], rows$arms)
  question
}

# A function from a group to the shortest weights on the columns of `takers` that isolate it, or else NULL.
isolator <- function(takers) {
  delayedAssign("parts", svd(takers + 0))
  function(group) {
    kept <- parts$d > 1e-9
    b <- c(parts$v[, kept, drop = FALSE] %*% (crossprod(parts$u[, kept, drop = FALSE], group) / parts$d[kept]))
    if (max(abs(takers %*% b - group)) < 1e-8) b * (abs(b) > 1e-9)
  }
}

# The contrast for a mean were everyone given one instrument value, in which each treatment counts for its `values`.
at_arm <- function(rows, arm, values = 1) {
  b <- outer(rep(values, length.out = length(rows$treatments)), seq_along(rows$arms) == arm)
  list(list(within = rep(TRUE, length(rows$arms)), b = b))
}

# A function from a question to its contrasts: one for a share or a mean, and two for an effect. A contrast is a
# list of parts, each with `within` (W) and `b` (treatments by instrument values). It is NULL if not identified.
contrast_finder <- function(rows) {
  takes <- rows$takes
  treatments <- seq_along(rows$treatments)
  alone <- lapply(treatments, function(t) isolator(takes == t))
  together <- isolator(do.call(cbind, lapply(treatments, function(t) takes == t)))

  under <- function(t) function(group) if (!is.null(b <- alone[[t]](group))) outer(treatments == t, b)
  # Where several treatments each reveal a share, it is their mean.
  share <- function(group) {
    routes <- Filter(Negate(is.null), lapply(treatments, function(t) under(t)(group)))
    if (length(routes)) return(Reduce(`+`, routes) / length(routes))
    if (!is.null(b <- together(group))) matrix(b, length(treatments), byrow = TRUE)
  }
  # At each instrument value, the types that count. W is the values at which the same types do.
  contrast <- function(among, given, isolate) {
    counted <- matrix(among, nrow(takes), ncol(takes)) & (is.na(given) | takes == given)
    same <- apply(counted, 2, function(group) paste(which(group), collapse = " "))
    part <- function(key) list(within = same == key, b = isolate(counted[, match(key, same)]))
    parts <- lapply(setdiff(same, ""), part)
    if (!any(vapply(parts, function(part) is.null(part$b), TRUE))) parts
  }
  # Under whichever one of these treatments each type takes.
  under_any <- function(question, allowed) {
    among <- question$among & (is.na(question$given) | rowSums(takes == question$given) > 0)
    taken <- apply(takes, 1, function(path) if (length(own <- intersect(path, allowed)) == 1) own else 0)
    if (any(taken[among] == 0)) return(NULL)
    pieces <- lapply(unique(taken[among]), function(t) contrast(among & taken == t, question$given, under(t)))
    if (!any(vapply(pieces, is.null, TRUE))) do.call(c, pieces)
  }

  function(question) {
    of <- function(isolate) contrast(question$among, question$given, isolate)
    if (question$kind == "share") return(list(of(share)))
    if (question$kind %in% c("mean", "quantile")) return(list(of(under(question$treatment))))
    if (length(question$into)) return(list(under_any(question, question$into), under_any(question, treatments[-question$into])))
    others <- if (is.na(question$versus)) under_any(question, treatments[-question$treatment]) else of(under(question$versus))
    list(of(under(question$treatment)), others)
  }
}

# Two instrument values between which just this group joins the treatment. For an effect, no one else may move.
instrument_pair <- function(rows, question) {
  takes <- rows$takes
  for (off in seq_len(ncol(takes))) for (on in seq_len(ncol(takes))) {
    joins <- (takes[, on] == question$treatment) - (takes[, off] == question$treatment)
    is_alone <- question$kind != "effect" || all((takes[, on] != takes[, off]) == question$among)
    is_left <- is.na(question$versus) || all(takes[question$among, off] == question$versus)
    if (all(joins == question$among) && is_alone && is_left) return(c(off, on))
  }
}
