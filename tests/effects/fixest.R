# Prints fixest's answers as CSV, for the two tables that `python -m tests.effects.recorded` passes.
suppressMessages(library(fixest))
setFixest_notes(FALSE)
setFixest_estimation(fixef.tol = 1e-11, fixef.rm = "none")
tables <- lapply(commandArgs(TRUE), read.csv)
crossed <- tables[[1]]
panel <- tables[[2]]
before <- subset(panel, z == 0)
after <- subset(panel, z == 1)

line <- function(name, estimate, error) cat(sprintf("%s,%.12g,%.12g,%s\n", name, estimate, error, packageVersion("fixest")), sep = "")
plain <- ssc(K.adj = FALSE, G.adj = FALSE)
report <- function(name, model, terms = "fit_t") line(name, coef(model)[terms], se(model, ssc = plain)[terms])

cat("case,estimate,std_error,fixest\n")
report("two factors", feols(y ~ 1 | a + b | t ~ z, crossed, vcov = "hetero"))
report("three factors", feols(y ~ x | a + b + c | t ~ z, crossed, weights = ~w, vcov = "hetero"))
report("a combination", feols(y ~ x | a + b^c | t ~ z, crossed, cluster = ~a))
report("panel 2sls", feols(y ~ x | county + year | t ~ z, panel, weights = ~w, cluster = ~county))

# The unexposed rows' predictions are fixest's. Their ratio is our own formula, and has no standard error here.
gap <- function(name) {
  model <- feols(xpd(lhs = name, rhs = "x | county + year"), before, weights = ~w)
  weighted.mean(after[[name]] - predict(model, after), after$w)
}
line("panel effect", gap("y") / gap("t"), NA)

before$wait <- tapply(ifelse(panel$z == 1, panel$year, Inf), panel$county, min)[as.character(before$county)] - before$year
for (k in 1:3) before[[paste0("lead", k)]] <- as.numeric(before$wait == k)
for (name in c("y", "t")) {
  formula <- xpd(lhs = name, rhs = "lead3 + lead2 + lead1 + x | county + year")
  report("pre-trends", feols(formula, before, weights = ~w, cluster = ~county), paste0("lead", 3:1))
}
