# The package as an R user meets it. test_reticulate.py runs this, and wants "ok" after every label.
gl <- reticulate::import("glate_nb")

expect <- function(label, holds) {
  cat(label, ": ", tryCatch(if (isTRUE(holds)) "ok" else toString(holds), error = conditionMessage), "\n", sep = "")
}
near <- function(a, b) all.equal(unname(a), unname(b), tolerance = 1e-9)
refuses <- function(call, words) grepl(words, tryCatch({ call; "" }, error = conditionMessage))

set.seed(1)
n <- 400
trial <- data.frame(offer = rep(0:1, n / 2), age = sample(20:60, n, TRUE), village = rep(1:20, each = n / 20))
trial$took <- as.integer(runif(n) < 0.2 + 0.5 * trial$offer)
trial$pay <- as.integer(round(10 + 3 * trial$took + rnorm(n, sd = 4)))
fit_to <- function(data = trial, ...) gl$fit(data, outcome = "pay", treatment = "took", instrument = "offer", ...)
wald <- function(data) with(data, cov(pay, offer) / cov(took, offer))
fit <- fit_to(cluster = "village", variance = "corrected")
effect <- fit$effect(1, 0)

# Data ----

gappy <- transform(trial, pay = replace(pay, 1:5, NA))
expect("an integer NA is a gap", near(coef(suppressWarnings(fit_to(gappy))$effect(1, 0)), wald(trial[-(1:5), ])))
expect("a warning is R's", grepl("Dropped 5", tryCatch(fit_to(gappy), DataWarning = conditionMessage)))
half <- trial$age > 40
kinds <- list(
  logical = half, text = ifelse(half, "NA", "b"), factor = factor(half, c(TRUE, "unused", FALSE), c("z", "m", "a")),
  ordered = ordered(half), double = half / 3, date = as.Date("2020-02-28") + half, integer = half + 1L,
  time = as.POSIXct("2020-03-01 12:00", "Europe/Paris") + half, span = as.difftime(half + 1, units = "secs")
)
for (kind in names(kinds)) {
  data <- transform(trial, x = replace(kinds[[kind]], 1:7, NA))
  kept <- suppressWarnings(fit_to(data, covariates = "x"))$data$x
  if (kind == "date") kept <- as.Date(kept)
  expect(paste("a column with gaps, of kind", kind), all.equal(kept, data$x[-(1:7)]))
}
nested <- trial
nested$notes <- as.list(seq_len(n))
nested$powers <- poly(trial$age, 2)
expect("unused list and matrix columns", near(coef(fit_to(nested)$effect(1, 0)), wald(trial)))
expect("a list column in use", refuses(fit_to(nested, covariates = "notes"), "`notes`"))
attr(nested$pay, "label") <- "Weekly pay"
expect("a variable's label", identical(fit_to(nested)$labels[["pay"]], "Weekly pay"))

# Arguments ----

expect("whole doubles", identical(fit_to(covariates = "age", learner = "linear", folds = 2, seed = 1)$method, "dml"))
expect("whole doubles in methods", grepl(sprintf("%.2f |", wald(trial)), effect$to_markdown(digits = 2), fixed = TRUE))
expect("whole doubles in classes", identical(gl$learners$Series(size = 3)$size, 3L))
expect("a fraction is still refused", refuses(fit_to(seed = 1.5), "whole number"))
expect("NA is not TRUE", refuses(fit_to(experiment = NA), "true or false"))
expect("a vector of one", identical(gl$designs$toward("job", "none")$treatments, c("none", "job")))
expect("a named vector", identical(fit_to(labels = c(pay = "Weekly pay"))$labels[["pay"]], "Weekly pay"))
expect("a nested named list", identical(fit_to(labels = list(offer = c(`1` = "won")))$labels[["offer=1"]], "won"))
expect("names decide, not order", near(
  coef(fit_to(propensity = c(`1` = 0.4, `0` = 0.6), method = "ipw")), coef(fit_to(propensity = 0.4, method = "ipw"))
))
expect("names that mean nothing", length(coef(fit$cdf(1, at = quantile(trial$pay, c(0.3, 0.6))))) == 2)
expect("a formula", near(
  coef(fit_to(covariates = ~ age + I(age^2), experiment = TRUE)),
  coef(fit_to(transform(trial, square = age^2), covariates = c("age", "square"), experiment = TRUE))
))
means <- gl$stack(fit$mean(1, "complier"), fit$mean(0, "complier"))
expect("an R function", near(coef(means$transform(function(p) c(gap = p[[1]] - p[[2]]))), wald(trial)))
expect("a matrix", near(means$wald(rbind(c(1, -1)))$pvalue, effect$wald()$pvalue))

# Results ----

expect("arithmetic", near(vcov(2 * (fit$mean(1, "complier") - fit$mean(0, "complier"))), 4 * vcov(effect)))
expect("a term by name", near(as.numeric(fit$summary()[names(coef(effect))]), wald(trial)))
expect("a plain data frame", identical(unname(sapply(effect$tidy(), class)), c("character", rep("numeric", 6))))
expect("an index as row names", identical(rownames(fit$crosstab()), c("0", "1")))
expect("printing", any(grepl("complier", capture.output(fit))))
expect("vcov", identical(dimnames(vcov(fit)), rep(list(names(coef(fit))), 2)))
margin <- qt(0.95, effect$df) * sqrt(drop(vcov(effect)))
expect("confint has Student's width", near(confint(effect, level = 0.9), cbind(-margin, margin) + wald(trial)))
expect("confint has R's names", identical(colnames(confint(fit, 1)), colnames(confint(lm(pay ~ 1, trial)))))
tidied <- broom::tidy(effect, conf.level = 0.9)
expect("tidy", near(c(tidied$std.error^2, tidied$conf.high), c(vcov(effect), wald(trial) + margin)))
expect("glance", identical(unlist(broom::glance(fit)[c("nobs", "n.clusters")]), c(nobs = 400L, n.clusters = 20L)))
expect("other modules are untouched", identical(reticulate::import("builtins")$repr(1), "1.0"))
if (nzchar(system.file(package = "modelsummary"))) {
  shown <- modelsummary::modelsummary(list(A = effect, B = fit), output = "data.frame")
  wanted <- c(sprintf("%.3f", wald(trial)), sprintf("(%.3f)", sqrt(vcov(effect))), "400")
  expect("modelsummary", all(wanted %in% shown$A, wanted %in% shown$B))
}
cat("finished: ok\n")
