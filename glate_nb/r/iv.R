# Adapters for iv.py. A row of `regressions` holds the treatment, two instrument values, and whether it is an effect.

each_regression <- function(rows, regressions, estimate) {
  apply(regressions, 1, function(spec) {
    d <- as.numeric(rows$t == spec[1])
    y <- if (spec[4]) rows$y else rows$y * d
    data <- data.frame(y, d, z = as.numeric(rows$z == spec[3]), w = rows$w, cluster = rows$cluster)
    data$x <- rows$x
    estimate(data[rows$z %in% spec[2:3], ])
  })
}

by_ivreg <- function(rows, regressions) {
  each_regression(rows, regressions, function(data) {
    model <- AER::ivreg(y ~ d | z, data = data, weights = w)
    covariance <- sandwich::vcovCL(model, cluster = data$cluster, type = "HC0", cadjust = FALSE)
    c(coef(model)[["d"]], sqrt(max(covariance["d", "d"], 0)))
  })
}

by_iv_robust <- function(rows, regressions) {
  each_regression(rows, regressions, function(data) {
    model <- if (anyDuplicated(data$cluster)) {
      estimatr::iv_robust(y ~ d | z, data, weights = w, clusters = cluster, se_type = "CR0")
    } else {
      estimatr::iv_robust(y ~ d | z, data, weights = w, se_type = "HC0")
    }
    c(coef(model)[["d"]], sqrt(max(vcov(model)["d", "d"], 0)))
  })
}

by_adjusted_ivreg <- function(rows, regressions, x) {
  rows$x <- orthonormal(x)
  each_regression(rows, regressions, function(data) {
    coef(AER::ivreg(y ~ 0 + x + d | 0 + x + z, data = data, weights = w))[["d"]]
  })
}
