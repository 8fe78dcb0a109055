# Adapters for cran.py.

# Adds `d` and `on`, which are 0 or 1. Compliers have `d` equal to `on`.
coded_as_binary <- function(fit) {
  rows <- fit$rows
  treated <- rows$takes[rows$takes[, 1] != rows$takes[, 2], 2]
  c(rows, list(d = as.numeric(rows$t == treated), on = rows$z - 1))
}

by_lateweight <- function(fit) {
  rows <- coded_as_binary(fit)
  x <- whitened(if (ncol(rows$x)) rows$x else indicators(rows$cell, seq_len(max(rows$cell))), rows$w)
  run <- function(on_treated) {
    causalweight::lateweight(rows$y, rows$d, rows$on, x, on_treated, trim = 0, logit = TRUE, boot = 2)
  }
  late <- run(FALSE)
  c(late$effect, run(TRUE)$effect, late$first)
}

by_larf <- function(fit, x) {
  rows <- coded_as_binary(fit)
  # LARF turns to a probit for an outcome of zeros and ones. A shift prevents that, and moves only the constant.
  data <- list(y = rows$y + 2 * all(rows$y %in% 0:1), x = x)
  chance <- fit$estimator$propensity[, 2]
  LARF::larf(y ~ x, treatment = rows$d, instrument = rows$on, data = data, zProb = chance)$coefficients[1]
}

# `groups` selects among compliers, never-takers and always-takers.
by_ivdesc <- function(fit, x, groups) {
  rows <- coded_as_binary(fit)
  profiles <- apply(x, 2, ivdesc::ivdesc, rows$d, rows$on, boot = FALSE, balance = FALSE, simplify = FALSE)
  wanted <- match(c("co", "nt", "at")[groups], profiles[[1]]$group)
  c(profiles[[1]]$pi[wanted], sapply(profiles, function(profile) profile$mu[wanted]))
}
