# Adapters for weighting.py.

by_multinom <- function(rows) {
  model <- logit(replace(rows, "x", list(with_constant(rows))), rows$z)
  model$predict(model$coefficients)
}

# `cells[k, t, z]` is group k's weight on a treatment and an instrument value.
by_rq <- function(rows, cells, levels) {
  inverse <- rows$w / propensities(rows)[cbind(seq_along(rows$z), rows$z)]
  normalised <- inverse / ave(inverse, rows$z, FUN = sum)
  apply(cells, 1, function(cell) {
    w <- normalised * cell[cbind(rows$t, rows$z)]
    # The simplex is slow on ties, so each outcome enters once, with its total weight.
    y <- unique(rows$y[w > 0])
    w <- c(rowsum(w[w > 0], match(rows$y[w > 0], y)))
    if (length(y) == 1) return(rep(y, length(levels)))
    # Where a whole interval solves the problem, this picks its lower end, as we do.
    sapply(levels - 1e-9, function(tau) coef(quantreg::rq(y ~ 1, tau, weights = w / mean(w)))[[1]])
  })
}
