# Adapters for iv.py. An effect is the regression of `Y` on `1{T=t}`, and a mean is that of `Y * 1{T=t}`.

# `estimate` gives `size` numbers from the rows at the two instrument values that answer a question.
each_regression <- function(rows, questions, size, estimate) {
  vapply(each_question(rows, questions), function(question) {
    pair <- instrument_pair(rows, question)
    if (is.null(pair)) return(rep(NaN, size))
    d <- as.numeric(rows$t == question$treatment)
    y <- if (question$kind == "effect") rows$y else rows$y * d
    data <- data.frame(y, d, z = as.numeric(rows$z == pair[2]), w = rows$w, cluster = rows$cluster)
    data$x <- rows$x
    estimate(data[rows$z %in% pair, ])
  }, numeric(size))
}

by_ivreg <- function(data, questions) {
  each_regression(coded(data), questions, 2, function(data) {
    model <- AER::ivreg(y ~ d | z, data = data, weights = w)
    covariance <- sandwich::vcovCL(model, cluster = data$cluster, type = "HC0", cadjust = FALSE)
    c(coef(model)[["d"]], sqrt(max(covariance["d", "d"], 0)))
  })
}

by_iv_robust <- function(data, questions) {
  each_regression(coded(data), questions, 2, function(data) {
    model <- if (anyDuplicated(data$cluster)) {
      estimatr::iv_robust(y ~ d | z, data, weights = w, clusters = cluster, se_type = "CR0")
    } else {
      estimatr::iv_robust(y ~ d | z, data, weights = w, se_type = "HC0")
    }
    c(coef(model)[["d"]], sqrt(max(vcov(model)["d", "d"], 0)))
  })
}

by_adjusted_ivreg <- function(data, questions, x) {
  rows <- coded(data)
  rows$x <- orthonormal(x)
  each_regression(rows, questions, 1, function(data) {
    coef(AER::ivreg(y ~ 0 + x + d | 0 + x + z, data = data, weights = w))[["d"]]
  })
}
