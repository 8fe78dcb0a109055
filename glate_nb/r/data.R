# The rows of a fit, coded. `data` is what export.py gives: `rows`, and a description of the fit.
# Treatments and instrument values count from one, in the design's order.

`%or%` <- function(value, default) if (is.null(value)) default else value

# An environment with the coded `rows`. The `estimator` and its `variance` are worked out when first used.
reproduce <- function(data) {
  fit <- new.env()
  fit$rows <- rows <- coded(data)
  estimators <- list(modelled = modelled, absorbed = absorbed, additive = additive, panel = additive)
  delayedAssign("estimator", estimators[[data$estimator]](rows, data), assign.env = fit)
  delayedAssign("variance", variance_of(rows, fit$estimator, data), assign.env = fit)
  delayedAssign("contrasts", contrast_finder(rows), assign.env = fit)
  fit
}

coded <- function(data) {
  table <- data$rows
  size <- length(table[["outcome"]])
  # A table of counts becomes a row for each person.
  row <- rep(seq_len(size), table[["count"]] %or% 1)
  columns <- function(names) matrix(unlist(table[names], use.names = FALSE) %or% 0, size, length(names))[row, , drop = FALSE]
  w <- (table[["weight"]] %or% rep(1, size))[row]
  ids <- columns(data$columns$clusters)
  clusters <- lapply(seq_len(ncol(ids)), function(k) renumber(ids[, k]))
  coarser_first <- order(vapply(clusters, max, 0))
  design <- data$design
  list(
    n = length(row), y = table[["outcome"]][row], w = w / mean(w), is_weighted = !is.null(table[["weight"]]),
    t = level_codes(table[["treatment"]], data$spellings$treatment, design$treatments)[row],
    z = level_codes(table[["instrument"]], data$spellings$instrument, design$instrument)[row],
    treatments = design$treatments$exact, arms = design$instrument$exact, types = names(design$types),
    takes = do.call(rbind, lapply(unname(design$types), match, design$treatments$exact)),
    ids = ids, ways = coarser_first, clusters = clusters[coarser_first],
    block = combinations(columns(data$columns$blocks)), cell = combinations(columns(data$columns$cells)),
    x = columns(data$columns$covariates), known = if (length(data$columns$known)) columns(data$columns$known),
    effects = lapply(data$columns$effects, function(name) renumber(c(columns(name)))), columns = columns, first = !duplicated(row)
  )
}

# The design may name a column's values, or its value labels.
level_codes <- function(column, spellings, levels) {
  either <- function(first, second) ifelse(is.na(first), second, first)
  attempt <- function(spelt) either(match(spelt$exact, levels$exact), match(spelt$loose, levels$loose))
  values <- attempt(spellings$values)
  labels <- attempt(spellings$labels)
  found <- if (sum(is.na(labels)) < sum(is.na(values))) either(labels, values) else either(values, labels)
  if (anyNA(found)) stop("the table of types lacks the level ", spellings$values$exact[is.na(found)][1])
  found[match(column, spellings$values$exact)]
}

renumber <- function(values) match(values, unique(values))

# A code from one for each distinct row of a matrix.
combinations <- function(columns) {
  codes <- rep(1L, nrow(columns))
  for (k in seq_len(ncol(columns))) codes <- renumber(codes + as.double(max(codes)) * (renumber(columns[, k]) - 1))
  codes
}

crossed <- function(...) combinations(cbind(...))

indicators <- function(codes, levels) outer(codes, levels, "==") + 0

# For each row, the total or the weighted mean over its group. `values` is a vector or a matrix.
group_totals <- function(values, group) {
  group <- renumber(group)
  totals <- unname(rowsum(values + 0, group))
  if (is.matrix(values)) totals[group, , drop = FALSE] else totals[group]
}

group_means <- function(values, group, w) group_totals(w * values, group) / group_totals(w, group)

demeaned <- function(values, group, w) values - group_means(values, group, w)

# A matrix `A` for which the columns of `x %*% A` are orthonormal under `w`. Collinear columns count once.
whitener <- function(x, w, negligible = 1e-10) {
  if (!ncol(x)) return(matrix(0, 0, 0))
  parts <- eigen(crossprod(x, w * x), symmetric = TRUE)
  kept <- parts$values > negligible * sum(w)
  sweep(parts$vectors[, kept, drop = FALSE], 2, sqrt(parts$values[kept]), "/")
}

# Columns with mean zero in each group and variance one. A column that does not vary within groups becomes zero.
standardised <- function(x, group, w) {
  for (k in seq_len(ncol(x))) {
    shifted <- x[, k] - x[1, k]
    column <- demeaned(shifted, group, w) / max(abs(shifted), 1e-300)
    spread <- sqrt(weighted.mean(column^2, w))
    x[, k] <- if (spread > 1e-10) column / spread else 0
  }
  x
}
