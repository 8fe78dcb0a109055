# The adapter for blocked.py.

# A share is a blocked difference in means. A mean or an effect is a ratio of two, whose error is that of a third.
# `extras` is how many to give of the standard error and the degrees of freedom.
by_difference_in_means <- function(fit, questions, extras) {
  rows <- fit$rows
  rows$block <- crossed(rows$block, rows$cell)
  rows$whole <- ave(rows$w, rows$block, FUN = sum)
  is_weighted <- rows$is_weighted || ncol(rows$takes) > 2
  each_regression(rows, questions, 1 + extras, function(data, question) {
    # Blocks count by their whole size, and not by that of the two arms.
    data$w <- data$w * data$whole / ave(data$w, data$block, FUN = sum)
    # It refuses an arm of one row. Taking every row twice leaves the estimate as it is.
    if (!extras) data <- data[rep(seq_len(nrow(data)), 1 + (min(table(data$block, data$z)) < 2)), ]
    arguments <- list(
      v ~ z, blocks = quote(block), se_type = if (extras) "default" else "none", ci = extras > 0,
      weights = if (is_weighted) quote(w), clusters = if (extras && length(rows$clusters)) quote(cluster)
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
