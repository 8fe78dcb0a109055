# The estimators for crossed fixed effects and for panels. Each arm has an additive fit, whose predictions are averaged
# over a population of rows (for a panel, Borusyak, Jaravel and Spiess 2024). modelled.R says what an estimator has.

# Weighted least squares on the effects of `factors`, and on `x`. `fitted(v)` predicts every row, and `loadings(a)` are
# the weights u for which sum(u * v) is sum(a * fitted(v)).
additive_fit <- function(factors, w, x = matrix(0, length(w), 0)) {
  if (!length(factors)) factors <- list(rep(1L, length(w)))
  dummies <- do.call(cbind, lapply(factors, function(codes) Matrix::sparseMatrix(seq_along(codes), codes, x = 1)))
  gram <- Matrix::crossprod(sqrt(w) * dummies)
  # The effects are collinear. A small ridge picks one solution, and each further step takes off its bias.
  root <- Matrix::Cholesky(gram, Imult = 1e-7 * mean(w))
  spread <- function(amounts) {
    totals <- do.call(rbind, lapply(factors, function(codes) rowsum(amounts, codes)))
    solved <- function(totals) array(Matrix::solve(root, totals)@x, dim(totals))
    effects <- solved(totals)
    for (step in 1:3) effects <- effects + solved(totals - (gram %*% effects)@x)
    array((dummies %*% effects)@x, c(length(w), ncol(totals)))
  }
  if (ncol(x)) x <- x - spread(w * x)
  sizes <- sqrt(colSums(w * x^2) / sum(w))
  x <- sweep(x, 2, sizes, "/")[, sizes > 1e-8, drop = FALSE]
  x <- x %*% whitener(x, w)
  project <- function(amounts) drop(spread(amounts) + x %*% crossprod(x, amounts))
  list(fitted = function(v) project(w * v), loadings = function(a) w * project(a), factors = factors, w = w, slopes = ncol(x))
}

# How many effects are free. With more than two factors it may count a few too many.
free_effects <- function(factors) sum(vapply(seq_along(factors), function(k) {
  linked <- vapply(factors[seq_len(k - 1)], function(earlier) max(joined(factors[[k]], earlier, TRUE)), 0)
  length(unique(factors[[k]])) - max(linked, 0)
}, 0))

# The share of an estimate's variance that a fit takes out of its residuals, counted as in HC1 and CR1.
lost_share <- function(rows, fit) {
  used <- fit$w > 0
  among <- function(factors) lapply(factors, `[`, used)
  is_nested <- function(codes) all(vapply(rows$clusters, function(unit) max(crossed(codes, unit)) == max(codes), TRUE))
  nested <- if (length(rows$clusters)) Filter(is_nested, fit$factors)
  inner <- free_effects(among(nested))
  cells <- if (length(rows$clusters)) max(do.call(crossed, among(c(list(rows$z), fit$factors, rows$clusters)))) else sum(used)
  effects <- (free_effects(among(fit$factors)) - inner) / max(cells - inner, 1) - if (length(nested)) 0 else 1 / cells
  min(max(effects + fit$slopes / max(sum(used) - inner, 1), 0), 0.9)
}

additive <- function(rows, data) {
  w <- rows$w
  z <- rows$z
  arms <- seq_along(rows$arms)
  x <- standardised(adjustment_terms(rows, data), rows$effects[[1]], w)
  if (!is.null(rows$known)) x <- cbind(x, rows$known[, -1])
  pooled <- additive_fit(rows$effects, w, x)
  population <- 1
  if (data$estimator == "panel") {
    exposed <- z == data$adjustment$exposed
    population <- exposed / mean(w * exposed)
    fit_arm <- function(arm) if (arm == data$adjustment$exposed) additive_fit(list(), w * exposed) else additive_fit(rows$effects, w * !exposed, x)
  } else {
    # The propensity is the additive fit of each arm's indicator, with a floor. Where it is noisy, overlap weights serve.
    at <- indicators(z, arms)
    floors <- pmax(data$clip, 0.1 * colMeans(w * at))
    propensity <- rows$known %or% proportions(sweep(pooled$fitted(at), 2, floors, pmax), 1)
    scale <- if (data$adjustment$overlap_weights) 1 / rowSums(1 / propensity) else 1
    fit_arm <- function(arm) additive_fit(rows$effects, w * scale * at[, arm] / propensity[, arm], x)
  }
  fits <- lapply(arms, fit_arm)
  arm_weights <- function(arm, within = TRUE) fits[[arm]]$loadings(w * population * rep(within, length(arms))[z]) / w
  everyone <- vapply(arms, arm_weights, w)

  # Where levels are small, an arm's own residuals vanish, and those of the pooled fit stand in.
  lost <- (data$variance == "corrected") * vapply(c(fits, list(pooled)), lost_share, 0, rows = rows)
  is_pooled <- max(lost[arms]) > 0.1
  fitted_in <- function(arm, v) {
    if (!is_pooled) return(fits[[arm]]$fitted(v))
    means <- colMeans(w * everyone * v)
    pooled$fitted(v - means[z]) + means[arm]
  }

  mass <- tapply(w, list(factor(rows$t, seq_along(rows$treatments)), z), sum, default = 0)
  over_arms <- function(contrast, each) {
    total <- numeric(rows$n)
    for (part in contrast) for (arm in which(colSums(part$b != 0 & mass > 0) > 0)) {
      # A treatment that the arm lacks gets the arm's mean weight.
      b <- unname(ifelse(mass[, arm] > 0, part$b[, arm], weighted.mean(part$b[, arm], mass[, arm])))[rows$t]
      total <- total + each(arm, part$within, b, if (all(part$within)) everyone[, arm] else arm_weights(arm, part$within))
    }
    total
  }

  list(
    variable = identity, one = rep(1, rows$n), outcome = rows$y - weighted.mean(rows$y, w),
    weights = function(contrast, method) w / rows$n * over_arms(contrast, function(arm, within, b, weights) weights * b),
    average = function(contrast, f) over_arms(contrast, function(arm, within, b, weights) {
      value <- mean(w * weights * b * f)
      fitted <- fitted_in(arm, b * f)
      correction <- (1 - lost[if (is_pooled) length(lost) else arm])^-0.5
      scores <- correction * weights * (b * f - fitted) + population * (within[z] * fitted - value)
      scores + value - mean(w * scores)
    }),
    hat = function() {
      sizes <- sqrt(group_means(rowSums(everyone)^2, crossed(first_clustering(rows), z), w))
      list(block = rep(1L, rows$n), w = w * pmax(sizes / group_means(sizes, z, w), 0.2))
    }
  )
}
