# Nuisance models, fitted by `lm` and `nnet`. Each has its coefficients, and predictions and residuals as
# functions of them. The residuals times `x` are its estimating equations.

# The same column space, well conditioned. The first column is the constant.
orthonormal <- function(x) {
  x[, -1] <- scale(x[, -1], scale = FALSE)
  decomposition <- qr(x)
  qr.Q(decomposition)[, seq_len(decomposition$rank), drop = FALSE] * sqrt(nrow(x))
}

# Cells become a constant and contrasts, which span the same space.
with_constant <- function(rows) {
  orthonormal(if (rows$saturated) cbind(1, with_basis(rows)$x[, -1, drop = FALSE]) else rows$x)
}

with_basis <- function(rows) {
  rows$x <- if (rows$saturated) indicators(rows$cell, seq_len(max(rows$cell))) else orthonormal(rows$x)
  rows
}

# Central differences, for parameters of order one.
jacobian <- function(f, at, step = 1e-5) {
  do.call(cbind, lapply(seq_along(at), function(k) {
    move <- replace(0 * at, k, step)
    c(f(at + move) - f(at - move)) / (2 * step)
  }))
}

indicators <- function(codes, levels) outer(codes, levels, "==") + 0

least_squares <- function(rows, y, inside = TRUE) {
  predict <- function(beta) rows$x %*% matrix(beta, ncol(rows$x))
  list(
    coefficients = c(lm.wfit(rows$x, y, rows$w * inside)$coefficients),
    predict = predict,
    residuals = function(predicted) (y - predicted) * inside
  )
}

multinomial <- function(rows, codes, inside) {
  nnet::multinom(
    class ~ 0 + x, list(class = factor(codes[inside]), x = rows$x[inside, , drop = FALSE], w = rows$w[inside]),
    weights = w, maxit = 10000, reltol = 1e-16, abstol = 0, MaxNWts = 1e6, trace = FALSE
  )
}

logit <- function(rows, codes, inside = rep(TRUE, length(codes))) {
  observed <- indicators(codes, sort(unique(codes[inside])))
  if (ncol(observed) == 1) return(fixed(matrix(1, length(codes))))
  predict <- function(beta) {
    odds <- cbind(1, exp(rows$x %*% matrix(beta, ncol(rows$x))))
    odds / rowSums(odds)
  }
  residuals <- function(predicted) (observed - predicted)[, -1, drop = FALSE] * inside
  score <- function(beta) c(crossprod(rows$x, rows$w * residuals(predict(beta))))
  # `multinom` stops on the likelihood, which leaves half the digits. One Newton step gives the rest.
  beta <- c(t(coef(multinomial(rows, codes, inside))))
  list(coefficients = beta - solve(jacobian(score, beta), score(beta)), predict = predict, residuals = residuals)
}

fixed <- function(values) list(coefficients = numeric(), predict = function(beta) values)

propensity_model <- function(rows) {
  if (!is.null(rows$known)) return(fixed(rows$known))
  if (!rows$saturated) return(logit(rows, rows$z))
  # Cell frequencies, as log odds, so that a small step never crosses zero.
  observed <- indicators(rows$z, seq_len(max(rows$z)))
  shares <- matrix(lm.wfit(rows$x, observed, rows$w)$coefficients, ncol(rows$x))
  list(
    coefficients = c(log(shares[, -1] / shares[, 1])),
    predict = function(beta) proportions(cbind(1, exp(matrix(beta, ncol(rows$x)))), 1)[rows$cell, , drop = FALSE],
    residuals = function(predicted) (observed - predicted)[, -1, drop = FALSE]
  )
}

propensities <- function(rows) {
  if (rows$is_absorbed) return(group_means(indicators(rows$z, seq_len(max(rows$z))), rows$block, rows$w))
  model <- propensity_model(with_basis(rows))
  model$predict(model$coefficients)
}
