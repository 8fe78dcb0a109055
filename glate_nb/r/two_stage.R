# Adapters for two_stage.py. Each gives the estimate and standard error of every treatment's coefficient.

# The model's variables. `model$groups` are the factors to absorb, and `model$controls` the other covariates.
two_stage_data <- function(fit, model) {
  rows <- fit$rows
  row <- cumsum(rows$first)
  data <- data.frame(y = rows$y, w = rows$w, cluster = first_clustering(rows))
  data$groups <- apply(model$groups[row, , drop = FALSE], 2, renumber)
  data$d <- indicators(rows$t, match(model$treatments, rows$treatments))
  data$z <- indicators(rows$z, seq_along(rows$arms)[-1])
  x <- without_effects(data, standardised(model$controls[row, , drop = FALSE], data$groups[, 1], rows$w))
  data$x <- cbind(1, x %*% whitener(x, rows$w / rows$n))
  data$clusters <- do.call(cbind, rows$clusters) %or% cbind(data$cluster)
  data
}

without_effects <- function(data, values) {
  if (ncol(data$groups) == 1) return(demeaned(values, data$groups[, 1], data$w))
  values - additive_fit(as.data.frame(data$groups), data$w)$fitted(values)
}

each_coefficient <- function(data, ...) rbind(...)[, seq_len(ncol(data$d))]

# Taking out the effects first gives the same coefficients and residuals. `package` is AER or ivreg.
by_two_stage <- function(fit, model, package) {
  data <- two_stage_data(fit, model)
  for (name in c("y", "d", "z")) data[[name]] <- without_effects(data, data[[name]])
  found <- getExportedValue(package, "ivreg")(y ~ 0 + d + x | 0 + z + x, data = data, weights = w)
  each_coefficient(data, coef(found), plain_errors(found, data$clusters))
}

by_fixest <- function(fit, model, is_ols = FALSE) {
  data <- two_stage_data(fit, model)
  named <- function(letter, columns) setNames(as.data.frame(columns), sprintf("%s%d", letter, seq_len(ncol(columns))))
  parts <- list(x = named("x", data$x[, -1, drop = FALSE]), d = named("d", data$d), z = named("z", data$z), g = named("g", data$groups))
  sums <- lapply(parts, function(part) if (ncol(part)) paste(names(part), collapse = " + ") else "1")
  formula <- as.formula(paste("y ~", sums$x, "|", sums$g, "|", sums$d, "~", sums$z))
  if (is_ols) formula <- as.formula(paste("y ~", sums$d, "+", sums$x, "|", sums$g))
  flat <- do.call(cbind, c(list(data[c("y", "w")]), unname(parts)))
  found <- fixest::feols(formula, flat, weights = ~w, fixef.rm = "none", fixef.tol = 1e-10, notes = FALSE)
  errors <- fixest::se(found, cluster = as.data.frame(data$clusters), ssc = fixest::ssc(FALSE, cluster.adj = FALSE), vcov_fix = FALSE)
  each_coefficient(data, coef(found), errors)
}

with_group_effects <- function(data) {
  x <- do.call(cbind, c(list(data$x), lapply(as.data.frame(data$groups), function(codes) indicators(codes, unique(codes)))))
  independent <- qr(x)
  data$x <- x[, independent$pivot[seq_len(independent$rank)], drop = FALSE]
  data
}

# These two give the corrected variance, and so its degrees of freedom, p-value and interval too.
by_two_stage_robust <- function(fit, model) {
  data <- with_group_effects(two_stage_data(fit, model))
  found <- robustly(estimatr::iv_robust, y ~ 0 + d + x | 0 + z + x, data, length(fit$rows$clusters) > 0, 2)
  with(found, each_coefficient(data, coefficients, std.error, df, p.value, conf.low, conf.high))
}

by_club_sandwich <- function(fit, model) {
  data <- with_group_effects(two_stage_data(fit, model))
  found <- AER::ivreg(y ~ 0 + d + x | 0 + z + x, data = data)
  tests <- clubSandwich::coef_test(found, "CR2", cluster = data$cluster, coefs = names(coef(found))[seq_len(ncol(data$d))])
  each_coefficient(data, tests$beta, tests$SE, tests$df_Satt %or% tests$df, tests$p_Satt)
}
