# Adapters for cran.py. `d` and `z` are 0 or 1, and compliers have `d` equal to `z`.

by_lateweight <- function(rows, d, z) {
  x <- with_constant(rows)[, -1, drop = FALSE]
  run <- function(on_treated) causalweight::lateweight(rows$y, d, z, x, on_treated, trim = 0, logit = TRUE, boot = 2)
  late <- run(FALSE)
  c(late$effect, run(TRUE)$effect, late$first)
}

by_larf <- function(rows, d, z, x) {
  # LARF turns to a probit for an outcome of zeros and ones. A shift prevents that, and moves only the constant.
  data <- list(y = rows$y + 2 * all(rows$y %in% 0:1), x = x)
  LARF::larf(y ~ x, treatment = d, instrument = z, data = data, zProb = propensities(rows)[, 2])$coefficients[1]
}

# `groups` selects among compliers, never-takers and always-takers.
by_ivdesc <- function(rows, d, z, x, groups) {
  profiles <- apply(x, 2, ivdesc::ivdesc, d, z, boot = FALSE, balance = FALSE, simplify = FALSE)
  wanted <- match(c("co", "nt", "at")[groups], profiles[[1]]$group)
  c(profiles[[1]]$pi[wanted], sapply(profiles, function(profile) profile$mu[wanted]))
}
