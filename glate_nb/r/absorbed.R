# The estimator that compares arms within blocks, with least squares for the other covariates.
# modelled.R says what an estimator has.

# The columns to adjust for: the covariates with any curves and products that were chosen, or a learner's predictions.
adjustment_terms <- function(rows, data) {
  if (length(data$models)) return(predicted_terms(rows, data$models))
  chosen <- data$adjustment
  quantities <- rows$columns(chosen$quantities)
  varying <- quantities[, apply(quantities, 2, function(column) any(column != column[1])), drop = FALSE]
  s <- pmin(pmax(standardised(varying, rep(1, rows$n), rows$w), -4), 4)
  with_values <- function(least) s[, apply(s, 2, function(column) length(unique(column)) >= least), drop = FALSE]
  steps <- lapply(chosen$steps, function(step) switch(step,
    squares = with_values(3)^2,
    products = apply(utils::combn(ncol(s), 2), 2, function(pair) s[, pair[1]] * s[, pair[2]]),
    cubes = with_values(4)^3,
    knots = do.call(cbind, lapply(-1:1, function(knot) pmax(with_values(8) - knot, 0)^3))
  ))
  cbind(rows$columns(chosen$slopes), do.call(cbind, steps), single_products(quantities, rows$w, chosen$products))
}

# Cross-fitted predictions of what blocks and arms leave of the outcome, and of the treatment, less each fold's mean.
predicted_terms <- function(rows, splits) {
  left <- demeaned(demeaned(rows$y, rows$block, rows$w), rows$z, rows$w)
  each <- lapply(splits, function(models) {
    fold <- c(rows$columns(models$fold))
    outcome <- regression(rows, models$outcome, fold, rep(TRUE, rows$n))$predict(left)
    taken <- if (!is.null(models$treatment)) classification(rows, models$treatment, fold, rows$t)$probabilities[, -1]
    demeaned(cbind(outcome / max(sd(rows$y), 1e-300), taken), fold, rows$w)
  })
  shared <- seq_len(min(vapply(each, ncol, 0)))
  terms <- Reduce(`+`, lapply(each, function(columns) columns[, shared, drop = FALSE])) / length(each)
  terms[, apply(terms, 2, function(column) diff(range(column))) > 1e-9, drop = FALSE]
}

absorbed <- function(rows, data) {
  w <- rows$w
  z <- rows$z
  arms <- seq_along(rows$arms)
  chosen <- data$adjustment
  cell <- crossed(rows$block, z)
  by_block <- function(values) group_means(values, rows$block, w)
  x <- standardised(adjustment_terms(rows, data), rows$block, w)

  # Probabilities are the blocks' own shares, or else known or from a logit, and rescaled to add up in each block and arm.
  at <- indicators(z, arms)
  shares <- by_block(at)
  given <- rows$known
  if (chosen$logit) {
    model <- classification(rows, list(kind = "linear", ridge = 0.4), NULL, z, x = cbind(x, log(shares)))
    given <- clipped(rows, model$probabilities, data$clip)
  }
  propensity <- if (is.null(given)) shares else given * by_block(at / given)
  inverse <- 1 / rowSums(at * propensity)
  fit_weights <- w * inverse * rowSums(at * shares)

  # Slopes come from within each block and arm. Small blocks share the arms' effects.
  units <- independent_units(rows, rows$block)
  is_thin <- small_blocks(rows, first_clustering(rows), rows$block) | small_blocks(rows, seq_len(rows$n), rows$block)
  pooled_cell <- crossed(rows$block, z * !is_thin)
  effects <- demeaned(at[, -1, drop = FALSE] * is_thin, pooled_cell, fit_weights)
  effects <- effects %*% whitener(effects, fit_weights)
  less <- function(values, columns) values - columns %*% crossprod(columns, fit_weights * values)
  within <- function(values) less(demeaned(values, pooled_cell, fit_weights), effects)
  stacked <- if (chosen$by_arm) do.call(cbind, lapply(arms, function(arm) x * (z == arm))) else x
  if (ncol(x)) stacked <- within(stacked)
  root <- whitener(stacked, fit_weights)
  orthonormal <- stacked %*% root
  # The covariates, as one arm's slopes see them.
  seen <- lapply(arms, function(arm) x %*% root[seq_len(ncol(x)) + chosen$by_arm * (arm - 1) * ncol(x), , drop = FALSE])
  is_singleton <- units_by_arm(rows, units[[1]], rows$block) == 1

  # How to estimate E[P(W | X) V] were everyone in one arm: the weights on `V` itself, and through the slopes.
  comparison <- function(arm, within) {
    own <- inverse * (z == arm)
    inside <- within[z] + 0
    probability <- c(propensity %*% within) / rowSums(propensity)
    own <- own * (probability + by_block(inside - own * probability))
    on_slopes <- if (data$is_randomised && is.null(given)) probability else inside
    through <- c(orthonormal %*% crossprod(seen[[arm]], w * (on_slopes - own))) * fit_weights / w
    list(own = own, inside = inside, probability = probability, on_slopes = on_slopes, through = through)
  }
  in_arm <- function(values, arm) by_block(inverse * (z == arm) * values)

  occurs <- unclass(table(factor(rows$t, seq_along(rows$treatments)), z)) > 0
  pair <- crossed(rows$t, z)
  over_arms <- function(contrast, each) {
    total <- numeric(rows$n)
    for (part in contrast) for (arm in which(colSums(part$b != 0 & occurs) > 0)) {
      b <- part$b[rows$t, arm]
      # An arm in which other treatments occur lends only the slopes of `f` within its treatments.
      is_alike <- (colSums(occurs != occurs[, arm]) == 0)[z]
      total <- total + each(comparison(arm, part$within), arm, part$within, b, is_alike, weighted.mean(b, w * (z == arm)))
    }
    total
  }

  average <- function(contrast, f) over_arms(contrast, function(how, arm, set, b, is_alike, typical) {
    pooled <- within(ifelse(is_alike, b * f, typical * demeaned(f, pair, w)))
    explained <- c(seen[[arm]] %*% crossprod(orthonormal, fit_weights * pooled))
    left <- b * f - explained
    means <- in_arm(left, arm)
    means <- ifelse(is_singleton[, arm], mean(w * means), means)
    scores <- how$own * (left - means) + how$inside * means + how$on_slopes * explained + how$through * c(less(pooled, orthonormal))
    # Known probabilities are rescaled in each block and arm, and those scales are estimates.
    for (other in if (!is.null(rows$known)) arms) {
      rate <- propensity[, other] / rowSums(propensity) * (set[other] - how$probability) - (other == arm) * how$probability
      if (!all(set)) scores <- scores + (inverse * (z == other) - 1) * in_arm(rate * demeaned(left, cell, fit_weights), arm)
    }
    scores
  })

  list(
    variable = identity, one = rep(1, rows$n), outcome = rows$y - weighted.mean(rows$y, w), average = average,
    weights = function(contrast, method) w / rows$n * over_arms(contrast, function(how, arm, set, b, is_alike, typical) {
      (how$own + how$through * is_alike) * b + typical * demeaned(how$through * !is_alike, pair, w)
    }),
    propensity = propensity, blocks = rows$block,
    hat = function() {
      through <- vapply(arms, function(arm) comparison(arm, rep(TRUE, length(arms)))$through, w)
      tilt <- (rowSums(at * through) - rowSums((1 - at) * through) / (length(arms) - 1)) * w / rows$n
      list(block = rows$block, w = fit_weights, slopes = if (ncol(orthonormal)) orthonormal, tilt = tilt)
    }
  )
}
