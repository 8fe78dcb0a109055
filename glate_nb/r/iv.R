# Adapters for iv.py. An effect is the regression of `Y` on `1{T=t}`, and a mean is that of `Y * 1{T=t}`.
# A share is the first stage.

# `estimate` gives `size` numbers from the rows at the two instrument values that answer a question.
each_regression <- function(rows, questions, size, estimate) {
  vapply(each_question(rows, questions), function(question) {
    pair <- instrument_pair(rows, question)
    if (is.null(pair)) return(rep(NaN, size))
    d <- as.numeric(rows$t == question$treatment)
    y <- if (question$kind == "effect") rows$y else rows$y * d
    data <- data.frame(y, d, z = as.numeric(rows$z == pair[2]), w = rows$w, cluster = rows$clusters[, 1])
    for (name in c("x", "clusters", "block", "whole")) data[[name]] <- rows[[name]]
    estimate(data[rows$z %in% pair, ], question)
  }, numeric(size))
}

by_ivreg <- function(data, questions) {
  each_regression(coded(data), questions, 2, function(data, question) {
    formula <- if (question$kind == "share") d ~ z | z else y ~ d | z
    model <- AER::ivreg(formula, data = data, weights = w)
    clusters <- as.data.frame(data$clusters)
    variance <- function(by) sandwich::vcovCL(model, cluster = by, type = "HC0", cadjust = FALSE)[2, 2]
    larger <- if (ncol(clusters) == 2) max(sapply(clusters, variance), 0) else 0
    c(coef(model)[[2]], sqrt(two_way(variance(clusters), larger)))
  })
}

# One of `estimatr`'s regressions, with HC or CR and this number.
robustly <- function(regression, formula, data, is_clustered, number) {
  if (!is_clustered) return(regression(formula, data, weights = w, se_type = paste0("HC", number)))
  regression(formula, data, weights = w, clusters = cluster, se_type = paste0("CR", number))
}

# The corrected variance comes with its degrees of freedom. They are Bell and McCaffrey's only `as_clusters`.
by_iv_robust <- function(data, questions, corrected, as_clusters) {
  rows <- coded(data)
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

# Any other term that takes no `given` is, to first order, a sum of the arms' means of one variable.
by_lm_robust <- function(data, questions) {
  rows <- coded(data)
  asked <- each_question(rows, questions)
  mapply(function(question, sides) {
    if (any(vapply(sides, is.null, TRUE))) return(c(NaN, NaN))
    total <- function(v) sum(rows$w * v / ave(rows$w, rows$z, FUN = sum))
    parts <- lapply(sides, function(contrast) {
      b <- contrast[[1]]$b[cbind(rows$t, rows$z)]
      if (question$kind == "share") return(c(total(b), b))
      estimate <- total(b * rows$y) / total(b)
      c(estimate, b * (rows$y - estimate) / total(b))
    })
    linear <- Reduce(`-`, parts)
    data <- data.frame(v = linear[-1], z = factor(rows$z), w = rows$w, cluster = rows$clusters[, 1])
    c(linear[1], sqrt(max(sum(vcov(robustly(estimatr::lm_robust, v ~ 0 + z, data, rows$is_clustered, 2))), 0)))
  }, asked, lapply(asked, contrast_finder(rows)))
}

by_adjusted_ivreg <- function(data, questions) {
  rows <- coded(replace(data, "saturated", FALSE))
  rows$x <- orthonormal(rows$x)
  each_regression(rows, questions, 1, function(data, question) {
    # Taking out each block's means is the same as giving it an effect.
    for (name in c("y", "d", "z", "x")) data[[name]] <- data[[name]] - group_means(data[[name]], data$block, data$w)
    data$x <- cbind(1, data$x[, colMeans(data$x^2) > 1e-16, drop = FALSE])
    coef(AER::ivreg(y ~ 0 + d + x | 0 + z + x, data = data, weights = w))[[1]]
  })
}
