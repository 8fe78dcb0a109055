# Adapters for iv.py. An effect is the regression of `Y` on `1{T=t}`, and a mean is that of `Y * 1{T=t}`.
# A share is the first stage.

# `estimate` gives `size` numbers from the rows at the two instrument values that answer a question.
each_regression <- function(rows, questions, size, estimate) {
  vapply(questions, function(question) {
    question <- read_question(rows, question)
    pair <- instrument_pair(rows, question)
    if (is.null(pair)) return(rep(NaN, size))
    d <- as.numeric(rows$t == question$treatment)
    y <- if (question$kind == "effect") rows$y else rows$y * d
    data <- data.frame(y, d, z = as.numeric(rows$z == pair[2]), w = rows$w, cluster = first_clustering(rows))
    data$clusters <- do.call(cbind, rows$clusters) %or% cbind(data$cluster)
    for (name in c("block", "whole")) data[[name]] <- rows[[name]]
    estimate(data[rows$z %in% pair, ], question)
  }, numeric(size))
}

# HC0 or CR0. A two-way variance can be negative, and the larger one-way variance then stands in.
plain_errors <- function(model, clusters) {
  clusters <- as.data.frame(clusters)
  variance <- function(by) diag(sandwich::vcovCL(model, cluster = by, type = "HC0", cadjust = FALSE))
  found <- variance(clusters)
  sqrt(if (ncol(clusters) == 1) pmax(found, 0) else ifelse(found > 0, found, do.call(pmax, c(lapply(clusters, variance), 0))))
}

by_ivreg <- function(fit, questions) {
  each_regression(fit$rows, questions, 2, function(data, question) {
    formula <- if (question$kind == "share") d ~ z | z else y ~ d | z
    model <- AER::ivreg(formula, data = data, weights = w)
    c(coef(model)[[2]], plain_errors(model, data$clusters)[[2]])
  })
}

# One of `estimatr`'s regressions, with HC or CR and this number.
robustly <- function(regression, formula, data, is_clustered, number) {
  if (!is_clustered) return(regression(formula, data, weights = w, se_type = paste0("HC", number)))
  regression(formula, data, weights = w, clusters = cluster, se_type = paste0("CR", number))
}

# The corrected variance comes with its degrees of freedom. They are Bell and McCaffrey's only `as_clusters`.
by_iv_robust <- function(fit, questions, corrected, as_clusters) {
  rows <- fit$rows
  each_regression(rows, questions, 2 + corrected, function(data, question) {
    is_share <- question$kind == "share"
    model <- robustly(estimatr::iv_robust, if (is_share) d ~ z | z else y ~ d | z, data, as_clusters, 2 * corrected)
    found <- c(coef(model)[[2]], sqrt(max(vcov(model)[2, 2], 0)))
    if (!corrected) return(found)
    # An arm in which nothing varies, as when no one there is treated, adds no degrees of freedom.
    data$v <- if (is_share) data$d else data$y - found[1] * data$d
    ranges <- tapply(data$v, data$z, function(v) diff(range(v)))
    if (min(ranges) < 1e-9 * max(ranges)) {
      model <- robustly(estimatr::lm_robust, v ~ 1, data[data$z == which.max(ranges) - 1, ], as_clusters, 2)
    }
    c(found, model$df[[length(model$df)]])
  })
}

# Quantiles whose weights are not negative.
by_rq <- function(fit, questions) {
  rows <- fit$rows
  inverse <- rows$w / fit$estimator$propensity[cbind(seq_len(rows$n), rows$z)]
  vapply(questions, function(question) {
    contrast <- fit$contrasts(read_question(rows, question))[[1]]
    w <- inverse / group_totals(inverse, rows$z) * (contrast[[1]]$b[cbind(rows$t, rows$z)] %or% 0)
    if (any(w < 0) || !any(w > 0)) return(NaN)
    # The simplex is slow on ties, so each outcome enters once, with its total weight.
    y <- unique(rows$y[w > 0])
    w <- c(rowsum(w[w > 0], match(rows$y[w > 0], y)))
    # Where a whole interval solves the problem, this picks its lower end, as we do.
    if (length(y) == 1) y else coef(quantreg::rq(y ~ 1, question$q - 1e-9, weights = w / mean(w)))[[1]]
  }, 0)
}

# grf's doubly robust mean effect of a binary instrument, with the nuisance predictions in place of its forests'.
# A mean or an effect is the ratio of two such effects, and its error is that of a third.
by_grf <- function(fit, questions) {
  rows <- fit$rows
  split <- fit$estimator$splits[[1]]
  e <- split$propensity[, 2]
  clusters <- if (length(rows$clusters)) rows$clusters[[1]]
  forest <- grf::causal_forest(
    cbind(e), rows$y, rows$z - 1, 0 * e, e, num.trees = 2, sample.weights = if (rows$is_weighted) rows$w,
    clusters = clusters, num.threads = 1, seed = 1
  )
  units <- max(first_clustering(rows))
  y <- fit$estimator$outcome
  # The instrument's effect on `on_outcome[T] * Y + constant[T]`.
  effect <- function(on_outcome, constant) {
    means <- sapply(1:2, function(z) rowSums(sapply(which(split$occurs[, z]), function(t) {
      split$choice(t, z) * (on_outcome[t] * y$fitted[[1]](t, z) + constant[t])
    })))
    forest$Y.orig <- on_outcome[rows$t] * y$values + constant[rows$t]
    forest$Y.hat <- (1 - e) * means[, 1] + e * means[, 2]
    forest$predictions <- cbind(means[, 2] - means[, 1])
    # grf multiplies its variance by G / (G - 1).
    grf::average_treatment_effect(forest) * c(1, sqrt(1 - 1 / units))
  }
  vapply(questions, function(question) {
    question <- read_question(rows, question)
    taken <- (seq_along(rows$treatments) %in% question$treatment) + 0
    if (question$kind == "outcome") return(effect(1 + 0 * taken, 0 * taken))
    if (question$kind == "take_up") return(effect(0 * taken, taken))
    on_outcome <- if (question$kind == "effect") 1 + 0 * taken else taken
    share <- effect(0 * taken, taken)[[1]]
    ratio <- effect(on_outcome, 0 * taken)[[1]] / share
    origin <- (question$kind == "mean") * weighted.mean(rows$y, rows$w)
    c(origin + ratio, effect(on_outcome, -ratio * taken)[[2]] / abs(share))
  }, numeric(2))
}
