# Adapters for fits with blocks: our estimator for adjusted.py, and `estimatr`'s for blocked.py.

by_blocks <- function(data, questions, wanted) summary_terms(coded(data), questions, wanted, within_blocks)

# Each row's weighted mean over its group, of each column.
group_means <- function(values, group, w) {
  group <- match(group, unique(group))
  (rowsum(w * as.matrix(values), group) / c(rowsum(w, group)))[group, , drop = FALSE]
}

# Blocks by arms: the number of clusters.
units_in <- function(rows) {
  first <- !duplicated(combinations(cbind(rows$block, rows$z, rows$clusters[, 1])))
  unclass(table(rows$block[first], rows$z[first]))
}

# The blocks that have too few clusters in an arm for a variance of their own.
small_blocks <- function(rows) {
  units <- units_in(rows)
  filled <- rowSums(units > 1)
  minor <- c(rowsum(rows$w, rows$block)) / length(rows$w) <= 0.05
  has_several <- tapply(rows$clusters[, 1], rows$block, function(cluster) any(cluster != cluster[1]))
  nrow(units) > 1 & filled < ncol(units) & (filled < 2 | minor) & c(has_several)
}

# Least squares on the covariates, within each block and arm. Small blocks share the arms' effects.
slope_fitter <- function(rows, x, in_small) {
  demeaned <- function(values) values - group_means(values, combinations(cbind(rows$block, rows$z * !in_small)), rows$w)
  effects <- demeaned(indicators(rows$z, seq_len(max(rows$z))[-1]) * in_small)
  within <- function(values) {
    if (any(in_small)) as.matrix(lm.wfit(effects, demeaned(values), rows$w)$residuals) else demeaned(values)
  }
  regressors <- within(x)
  decomposition <- svd(sqrt(rows$w / length(rows$w)) * regressors)
  kept <- decomposition$d > 1e-5
  inverse <- tcrossprod(sweep(decomposition$v[, kept, drop = FALSE], 2, decomposition$d[kept], "/")) / length(rows$w)
  function(values, gap) {
    values <- within(values)
    slopes <- inverse %*% crossprod(regressors, rows$w * values)
    # The second is what the slopes' own noise adds to each row's score.
    list(explained = c(x %*% slopes), noise = c(regressors %*% (inverse %*% gap)) * c(values - regressors %*% slopes))
  }
}

within_blocks <- function(rows, pieces) {
  w <- rows$w
  by_block <- function(values) group_means(values, rows$block, w)
  in_small <- small_blocks(rows)[rows$block]
  is_lone <- units_in(rows) == 1
  occurs <- table(rows$t, rows$z) > 0
  x <- rows$x[, -1, drop = FALSE] - by_block(rows$x)[, -1, drop = FALSE]
  spread <- sqrt(colMeans(w * x^2))
  ranges <- apply(rows$x, 2, function(column) diff(range(column)))[-1]
  x <- sweep(x, 2, spread, "/")[, ranges > 0 & spread > 1e-10 * ranges, drop = FALSE]
  fit_slopes <- if (ncol(x)) slope_fitter(rows, x, in_small) else function(values, gap) list(explained = 0, noise = 0)

  score <- function(piece, f) {
    at <- rows$z == piece[3]
    inside <- pieces$sets[rows$z, piece[1]]
    reweighting <- at / c(by_block(at + 0))
    chance <- c(by_block(inside))
    value <- f * (rows$t == piece[2])
    # An arm in which other treatments occur lends only the slopes of `f` within its treatments.
    is_alike <- (colSums(occurs != occurs[, piece[3]]) == 0)[rows$z]
    departures <- f - c(group_means(f, combinations(cbind(rows$t, rows$z)), w))
    pooled <- ifelse(is_alike, value, weighted.mean(rows$t == piece[2], w * at) * departures)
    slopes <- fit_slopes(pooled, crossprod(x, w * chance * (1 - reweighting)))
    left <- value - slopes$explained
    means <- c(by_block(reweighting * left))
    means <- ifelse(is_lone[rows$block, piece[3]], mean(w * means), means)
    chance * reweighting * (left - means) + inside * means + chance * slopes$explained + slopes$noise
  }
  scores <- do.call(cbind, lapply(list(1 + 0 * w, rows$y), function(f) apply(pieces$table, 1, score, f)))
  estimates <- colMeans(w * scores)
  clusters <- rows$clusters
  clusters[in_small, 1] <- -rows$block[in_small]
  list(
    estimates = estimates, clusters = clusters,
    covariance = function(cluster) crossprod(rowsum(w * sweep(scores, 2, estimates), cluster)) / length(w)^2
  )
}

# A share is a blocked difference in means. A mean or an effect is a ratio of two, whose error is that of a third.
# `extras` is how many to give of the standard error and the degrees of freedom.
by_difference_in_means <- function(data, questions, extras) {
  rows <- coded(data)
  if (rows$saturated) rows$block <- rows$cell
  rows$x <- NULL
  rows$whole <- ave(rows$w, rows$block, FUN = sum)
  is_weighted <- !is.null(data$weights) || ncol(rows$takes) > 2
  each_regression(rows, questions, 1 + extras, function(data, question) {
    # Blocks count by their whole size, and not by that of the two arms.
    data$w <- data$w * data$whole / ave(data$w, data$block, FUN = sum)
    # It refuses an arm of one row. Taking every row twice leaves the estimate as it is.
    if (!extras) data <- data[rep(seq_len(nrow(data)), 1 + (min(table(data$block, data$z)) < 2)), ]
    arguments <- list(
      v ~ z, blocks = quote(block), se_type = if (extras) "default" else "none", ci = extras > 0,
      weights = if (is_weighted) quote(w), clusters = if (extras && rows$is_clustered) quote(cluster)
    )
    difference <- function(v) {
      do.call(estimatr::difference_in_means, c(Filter(Negate(is.null), arguments), list(data = cbind(data, v))))
    }
    model <- difference(data$d)
    share <- estimate <- coef(model)[[1]]
    if (question$kind == "share") share <- 1 else estimate <- coef(difference(data$y))[[1]] / share
    if (extras && question$kind != "share") model <- difference(data$y - estimate * data$d)
    c(estimate, model$std.error / abs(share), model$df)[seq_len(1 + extras)]
  })
}
