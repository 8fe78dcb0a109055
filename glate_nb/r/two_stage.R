# Adapters for two_stage.py. Each gives the estimate and standard error of every treatment's coefficient.

# The model's variables. `model$group` is the factor to absorb, and `model$controls` the other covariates.
two_stage_data <- function(fit, model) {
  rows <- fit$rows
  row <- cumsum(rows$first)
  group <- renumber(model$group[row])
  x <- standardised(model$controls[row, , drop = FALSE], group, rows$w)
  data <- data.frame(y = rows$y, w = rows$w, group = factor(group), cluster = first_clustering(rows))
  data$d <- indicators(rows$t, match(model$treatments, rows$treatments))
  data$z <- indicators(rows$z, seq_along(rows$arms)[-1])
  data$x <- cbind(1, x %*% whitener(x, rows$w / rows$n))
  data$clusters <- do.call(cbind, rows$clusters) %or% cbind(data$cluster)
  data
}

each_coefficient <- function(data, ...) rbind(...)[, seq_len(ncol(data$d))]

# Taking out each group's means is the same as giving it an effect. `package` is AER or ivreg.
by_two_stage <- function(fit, model, package) {
  data <- two_stage_data(fit, model)
  for (name in c("y", "d", "z")) data[[name]] <- demeaned(data[[name]], data$group, data$w)
  found <- getExportedValue(package, "ivreg")(y ~ 0 + d + x | 0 + z + x, data = data, weights = w)
  each_coefficient(data, coef(found), plain_errors(found, data$clusters))
}

by_fixest <- function(fit, model) {
  data <- two_stage_data(fit, model)
  named <- function(letter, columns) setNames(as.data.frame(columns), sprintf("%s%d", letter, seq_len(ncol(columns))))
  parts <- list(x = named("x", data$x[, -1, drop = FALSE]), d = named("d", data$d), z = named("z", data$z))
  sums <- lapply(parts, function(part) if (ncol(part)) paste(names(part), collapse = " + ") else "1")
  formula <- as.formula(paste("y ~", sums$x, "| group |", sums$d, "~", sums$z))
  flat <- do.call(cbind, c(list(data[c("y", "w", "group")]), unname(parts)))
  found <- fixest::feols(formula, flat, weights = ~w, fixef.rm = "none", notes = FALSE)
  errors <- fixest::se(found, cluster = as.data.frame(data$clusters), ssc = fixest::ssc(FALSE, cluster.adj = FALSE), vcov_fix = FALSE)
  each_coefficient(data, coef(found), errors)
}

with_group_effects <- function(data) {
  data$x <- cbind(data$x, indicators(as.integer(data$group), seq_len(nlevels(data$group))[-1]))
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
