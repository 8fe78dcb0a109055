# R fits each imputed table and pools the results, with no number from Python.

late <- function(table, se_type) {
  estimatr::iv_robust(lwage ~ ba | nearc4, table, weights = weight, clusters = region66, se_type = se_type)
}

# Barnard and Rubin's degrees of freedom, from those of CR2.
by_mice <- function(tables) {
  each <- sapply(lapply(split(tables, tables$imputation), late, "CR2"), function(model) {
    c(coef(model)[[2]], vcov(model)[2, 2], model$df[[2]])
  })
  pooled <- mice::pool.scalar(each[1, ], each[2, ], n = mean(each[3, ]) + 1, k = 1)
  c(pooled$qbar, sqrt(pooled$t), pooled$df)
}

# Two means, with their joint covariance and Rubin's large-sample degrees of freedom.
by_mitools <- function(tables) {
  models <- lapply(split(tables, tables$imputation), function(table) {
    estimatr::lm_robust(lwage ~ 0 + factor(ba), table, weights = weight, clusters = region66, se_type = "CR0")
  })
  pooled <- mitools::MIcombine(lapply(models, coef), lapply(models, vcov))
  c(coef(pooled), vcov(pooled), pooled$df)
}
