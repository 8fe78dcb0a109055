# The estimator that models the instrument, the treatment and the outcome (Xie 2020, eq. 9 to 16 and 24).
#
# Every estimator has `average(contrast, f)`, which gives per-row scores whose weighted mean is the estimate, and
# `weights(contrast)`, for which sum(weights * f) is the same estimate. `variable(values)` prepares an `f`, and `one`
# and `outcome` are two that are ready. `hat()` is the linear fit whose leverage corrects the variance.

modelled <- function(rows, data) {
  splits <- lapply(data$models, function(models) one_split(rows, data, models))
  over_splits <- function(each) Reduce(`+`, lapply(seq_along(splits), each)) / length(splits)
  variable <- function(values) list(values = values, fitted = lapply(splits, function(split) split$regress(values)))
  list(
    variable = variable, outcome = variable(rows$y - weighted.mean(rows$y, rows$w)),
    one = list(values = 1, fitted = lapply(splits, function(split) function(t, z) 1)),
    average = function(contrast, f) over_splits(function(k) splits[[k]]$average(contrast, f$values, f$fitted[[k]])),
    weights = function(contrast, method = data$method) over_splits(function(k) splits[[k]]$weights(contrast, method)),
    propensity = splits[[1]]$propensity, splits = splits, blocks = if (data$leverage == "cells") rows$cell,
    hat = function() {
      if (data$leverage == "cells") return(list(block = rows$cell, w = rows$w))
      w <- rows$w * over_splits(function(k) 1 / splits[[k]]$propensity[cbind(seq_len(rows$n), rows$z)])
      in_arm <- function(z) (x <- standardised(rows$x, rows$z, w) * (rows$z == z)) %*% whitener(x, w)
      slopes <- if (data$leverage == "slopes") do.call(cbind, lapply(seq_along(rows$arms), in_arm))
      list(block = rep(1L, rows$n), w = w, slopes = slopes)
    }
  )
}

# Each row's derivatives of `g(p)` with respect to its own row of `p`, by the complex step.
row_derivatives <- function(g, p) {
  vapply(seq_len(ncol(p)), function(k) Im(g(p + 1e-30i * (col(p) == k))) * 1e30, numeric(nrow(p)))
}

one_split <- function(rows, data, models) {
  w <- rows$w
  fold <- if (length(models$fold)) c(rows$columns(models$fold))
  arms <- seq_along(rows$arms)
  occurs <- unclass(table(factor(rows$t, seq_along(rows$treatments)), factor(rows$z, arms))) > 0

  # P(Z = z | X), P(T = t | Z = z, X) and E[f | T = t, Z = z, X].
  instrument <- if (is.null(rows$known)) classification(rows, models$instrument, fold, rows$z)
  propensity <- rows$known %or% instrument$probabilities
  # Cell frequencies that are not cross-fitted are exact, and are left alone.
  if (!is.null(instrument) && !(models$instrument$kind == "cells" && is.null(fold))) {
    propensity <- clipped(rows, propensity, data$clip)
  }
  treatment <- lapply(arms, function(z) {
    if (sum(occurs[, z]) == 1) return(list(probabilities = matrix(1, rows$n), effect = function(slopes) 0))
    classification(rows, models$treatment[[z]], fold, rows$t, rows$z == z)
  })
  choices <- lapply(treatment, `[[`, "probabilities")
  outcome <- lapply(arms, function(z) lapply(seq_along(rows$treatments), function(t) {
    if (occurs[t, z]) regression(rows, models$outcome[[z]][[t]], fold, rows$t == t & rows$z == z)
  }))
  regress <- function(values) {
    kept <- new.env()
    function(t, z) kept[[paste(t, z)]] %or% assign(paste(t, z), outcome[[z]][[t]]$predict(values), kept)
  }

  choice <- function(t, z, from = choices) from[[z]][, sum(occurs[seq_len(t), z])]
  probability_of <- function(within, p = propensity) c(p %*% within)
  is_within <- function(within) if (is.null(instrument)) probability_of(within) else within[rows$z] + 0
  reweighting <- function(within, p = propensity) probability_of(within, p) / p[cbind(seq_len(rows$n), rows$z)]
  own <- function(part) part$b[cbind(rows$t, rows$z)]
  # The sum of `each(part, t, z)` over a contrast's parts and their cells, times the weight b of each.
  over_cells <- function(contrast, each) {
    total <- numeric(rows$n)
    for (part in contrast) for (z in arms) for (t in which(part$b[, z] != 0 & occurs[, z])) {
      total <- total + part$b[t, z] * each(part, t, z)
    }
    total
  }
  through_regression <- function(t, z, loading) outcome[[z]][[t]]$transpose(w * loading) / w
  # What estimating the propensity adds to the influence function of the mean of `g(propensity)`.
  propensity_effect <- function(g) {
    if (is.null(instrument)) return(0)
    instrument$effect(row_derivatives(g, propensity) * !(attr(propensity, "is_low") %or% FALSE))
  }
  has_parametric_propensity <- is.null(instrument) || !is.null(instrument$effect)
  centred_on <- function(value, scores) scores + value - mean(w * scores)

  doubly_robust <- function(contrast, f, fitted) over_cells(contrast, function(part, t, z) {
    expected <- choice(t, z) * fitted(t, z)
    (rows$z == z) * reweighting(part$within) * (f * (rows$t == t) - expected) + expected * is_within(part$within)
  })

  projection <- function(contrast, f, fitted) {
    plug_in <- function(p = propensity, from = choices) {
      over_cells(contrast, function(part, t, z) probability_of(part$within, p) * choice(t, z, from) * fitted(t, z))
    }
    is_parametric <- has_parametric_propensity && !any(vapply(treatment, function(model) is.null(model$effect), TRUE)) &&
      all(unlist(lapply(unlist(outcome, recursive = FALSE), `[[`, "is_parametric")))
    if (!is_parametric) return(centred_on(mean(w * plug_in()), doubly_robust(contrast, f, fitted)))
    scores <- plug_in() + propensity_effect(plug_in) + over_cells(contrast, function(part, t, z) {
      residuals <- (f - fitted(t, z)) / (1 - outcome[[z]][[t]]$leverage)
      through_regression(t, z, probability_of(part$within) * choice(t, z)) * residuals
    })
    for (z in arms) {
      moved <- function(p) plug_in(from = replace(choices, z, list(p)))
      scores <- scores + treatment[[z]]$effect(row_derivatives(moved, choices[[z]]))
    }
    centred_on(mean(w * plug_in()), scores)
  }

  # Inverse probability weights, which have a mean of one in each arm.
  normalised <- function(within, p = propensity) reweighting(within, p) * rows$n / group_totals(w * reweighting(within), rows$z)
  weighting <- function(contrast, f, fitted) {
    scores <- Reduce(`+`, lapply(contrast, function(part) {
      means <- c(rowsum(w * normalised(part$within) * own(part) * f, rows$z)) / rows$n
      residuals <- function(p) mean(w * is_within(part$within)) * normalised(part$within, p) * (own(part) * f - means[rows$z])
      sum(means) * is_within(part$within) + if (has_parametric_propensity) residuals(propensity) + propensity_effect(residuals) else 0
    }))
    centred_on(sum(weights(contrast, "ipw") * f), if (has_parametric_propensity) scores else doubly_robust(contrast, f, fitted))
  }

  weights <- function(contrast, method) w / rows$n * over_cells(contrast, function(part, t, z) {
    inside <- rows$t == t & rows$z == z
    switch(method,
      ipw = inside * normalised(part$within) * mean(w * is_within(part$within)),
      cep = through_regression(t, z, probability_of(part$within) * choice(t, z)),
      inside * reweighting(part$within) +
        through_regression(t, z, choice(t, z) * (is_within(part$within) - (rows$z == z) * reweighting(part$within)))
    )
  })

  list(
    average = switch(data$method, cep = projection, ipw = weighting, doubly_robust), weights = weights,
    regress = regress, propensity = propensity, choice = choice, occurs = occurs
  )
}
