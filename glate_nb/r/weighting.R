# Adapters for weighting.py.

by_multinom <- function(data) {
  rows <- coded(data)
  model <- logit(replace(rows, "x", list(with_constant(rows))), rows$z)
  model$predict(model$coefficients)[rows$first, ]
}

by_rq <- function(data, questions, levels) {
  rows <- coded(data)
  inverse <- rows$w / propensities(rows)[cbind(seq_along(rows$z), rows$z)]
  normalised <- inverse / ave(inverse, rows$z, FUN = sum)
  sapply(lapply(each_question(rows, questions), contrast_finder(rows)), function(sides) {
    if (is.null(sides[[1]])) return(NaN * levels)
    w <- normalised * sides[[1]][[1]]$b[cbind(rows$t, rows$z)]
    if (any(w < 0) || !any(w > 0)) return(NaN * levels)
    # The simplex is slow on ties, so each outcome enters once, with its total weight.
    y <- unique(rows$y[w > 0])
    w <- c(rowsum(w[w > 0], match(rows$y[w > 0], y)))
    if (length(y) == 1) return(rep(y, length(levels)))
    # Where a whole interval solves the problem, this picks its lower end, as we do.
    sapply(levels - 1e-9, function(tau) coef(quantreg::rq(y ~ 1, tau, weights = w / mean(w)))[[1]])
  })
}
