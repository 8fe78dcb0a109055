# From the means of pieces to the summary's terms. A piece is one set W, treatment and instrument value.

# `estimate` takes the rows and the pieces. It gives each piece's mass and then each one's outcome total, and a function
# from clusters to their covariance. `wanted` says which terms do not vary, and whether to give the joint covariance.
summary_terms <- function(rows, questions, wanted, estimate) {
  centre <- mean(rows$y)
  spread <- if (sd(rows$y) > 0) sd(rows$y) else 1
  rows$y <- (rows$y - centre) / spread
  asked <- each_question(rows, questions)
  contrasts <- lapply(asked, contrast_finder(rows))
  pieces <- pieces_of(rows, contrasts)
  found <- estimate(rows, pieces)

  estimates <- setNames(found$estimates, paste0("b", seq_along(found$estimates)))
  total <- function(weights, offset) {
    parts <- lapply(which(weights != 0), function(k) call("*", weights[k], as.name(names(estimates)[offset + k])))
    Reduce(function(a, b) call("+", a, b), parts, 0)
  }
  ratio <- function(weights) bquote(.(spread) * .(total(weights, nrow(pieces$table))) / .(total(weights, 0)))
  terms <- Map(function(question, sides) {
    if (any(vapply(sides, is.null, TRUE))) return(quote((NaN)))
    loadings <- lapply(sides, pieces$loadings)
    switch(question$kind,
      share = call("(", total(loadings[[1]], 0)),
      mean = call("+", centre, ratio(loadings[[1]])),
      effect = call("-", ratio(loadings[[1]]), ratio(loadings[[2]]))
    )
  }, asked, contrasts)

  results <- lapply(ways(found$clusters), function(cluster) {
    means <- structure(estimates, var = found$covariance(cluster), statistic = "mean", class = "svystat")
    survey::svycontrast(means, setNames(terms, seq_along(terms)))
  })
  if (!length(wanted$is_constant)) return(coef(results[[1]]))
  covariances <- lapply(results, function(result) as.matrix(vcov(result)))
  variances <- pmax(diag(covariances[[1]]), 0)
  if (length(covariances) == 3) {
    each <- lapply(covariances, diag)
    variances <- two_way(each[[1]] + each[[2]] - each[[3]], pmax(each[[1]], each[[2]], 0))
  }
  spreads <- ifelse(wanted$is_constant, variances, sqrt(variances))
  c(rbind(coef(results[[1]]), spreads), if (wanted$joint) covariances[[1]])
}

# One clustering, or two and their intersection.
ways <- function(clusters) {
  columns <- lapply(seq_len(ncol(clusters)), function(k) clusters[, k])
  if (length(columns) == 1) columns else c(columns, list(combinations(clusters)))
}

# A two-way variance can be negative, and the larger one-way variance then stands in.
two_way <- function(variance, larger) ifelse(variance > 0, variance, larger)

# The pieces that some row has. `loadings` gives a contrast's weights on them.
pieces_of <- function(rows, contrasts) {
  parts <- unlist(unlist(contrasts, recursive = FALSE), recursive = FALSE)
  sets <- unique(lapply(parts, `[[`, "within"))
  seen <- table(factor(rows$t, seq_along(rows$treatments)), factor(rows$z, seq_len(ncol(rows$takes)))) > 0
  set_of <- function(part) Position(function(within) identical(within, part$within), sets)
  table <- unique(do.call(rbind, lapply(parts, function(part) {
    cells <- unname(which(part$b != 0 & seen, arr.ind = TRUE))
    cbind(rep(set_of(part), nrow(cells)), cells)
  })))
  loading <- function(part) (table[, 1] == set_of(part)) * part$b[table[, -1, drop = FALSE]]
  list(
    sets = do.call(cbind, sets) + 0, table = table,
    loadings = function(contrast) Reduce(`+`, lapply(contrast, loading), numeric(nrow(table)))
  )
}
