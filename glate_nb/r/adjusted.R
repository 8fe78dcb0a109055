# The adapter for adjusted.py. Only the estimators' definitions are written here. No influence function is:
# `gmm` derives the covariance from the stacked equations, and `survey` applies the delta method.

by_gmm <- function(rows, method, sets, blocks, loadings, is_share, is_constant) {
  rows <- with_basis(rows)
  centre <- mean(rows$y)
  spread <- if (sd(rows$y) > 0) sd(rows$y) else 1
  rows$y <- (rows$y - centre) / spread
  estimates <- solve_stack(rows, estimator(rows, method, sets, blocks))

  symbols <- lapply(names(estimates), as.name)
  total <- function(weights, offset) {
    parts <- lapply(which(weights != 0), function(k) call("*", weights[k], symbols[[offset + k]]))
    Reduce(function(a, b) call("+", a, b), parts, 0)
  }
  ratio <- function(weights) bquote(.(spread) * .(total(weights, nrow(blocks))) / .(total(weights, 0)))
  terms <- lapply(seq_along(is_share), function(k) {
    first <- loadings[k, 1, ]
    second <- loadings[k, 2, ]
    if (is_share[k]) return(call("(", total(first, 0)))
    if (any(second != 0)) call("-", ratio(first), ratio(second)) else call("+", centre, ratio(first))
  })
  result <- survey::svycontrast(estimates, setNames(terms, seq_along(terms)))
  covariance <- as.matrix(vcov(result))
  variances <- pmax(diag(covariance), 0)
  c(rbind(coef(result), ifelse(is_constant, variances, sqrt(variances))), covariance)
}

# An estimator is its nuisance models and `equations`, which takes their predictions. Each block's mass, and
# then each block's outcome total, is the `a` that solves E[value - a * base] = 0.
estimator <- function(rows, method, sets, blocks) {
  set <- blocks[, 1]
  at <- indicators(rows$z, blocks[, 3])
  taken <- indicators(rows$t, blocks[, 2])
  models <- list(propensity = propensity_model(rows))
  is_known <- !is.null(rows$known)
  within <- if (is_known) rows$known %*% sets else sets[rows$z, , drop = FALSE]
  reweighting <- function(chances) at * ((chances %*% sets) / chances[cbind(seq_along(rows$z), rows$z)])[, set]

  if (method == "ipw") {
    models$within <- list(
      coefficients = apply(within, 2, weighted.mean, rows$w), x = matrix(1, nrow(within)),
      predict = identity, residuals = function(shares) sweep(within, 2, shares)
    )
    return(list(models = models, equations = function(fitted) {
      base <- reweighting(fitted$propensity)
      mass <- base * taken * rep(fitted$within[set], each = nrow(base))
      list(value = cbind(mass, mass * rows$y), base = cbind(base, base))
    }))
  }

  choice <- paste("choice", blocks[, 3])
  outcome <- paste("outcome", blocks[, 2], blocks[, 3])
  for (k in which(!duplicated(choice))) models[[choice[k]]] <- logit(rows, rows$t, at[, k] == 1)
  for (k in which(!duplicated(outcome))) models[[outcome[k]]] <- least_squares(rows, rows$y, at[, k] * taken[, k])
  column <- apply(blocks, 1, function(block) match(block[2], sort(unique(rows$t[rows$z == block[3]]))))
  # The doubly robust estimator's standard errors take its nuisance functions as given.
  if (method == "aipw") models <- lapply(models, function(model) fixed(model$predict(model$coefficients)))
  list(models = models, equations = function(fitted) {
    mass <- sapply(seq_along(set), function(k) fitted[[choice[k]]][, column[k]])
    projection <- cbind(mass, mass * do.call(cbind, fitted[outcome]))
    value <- if (method == "cep") {
      projection * c((fitted$propensity %*% sets)[, set])
    } else {
      projection * c(within[, set]) + (cbind(taken, taken * rows$y) - projection) * c(reweighting(fitted$propensity))
    }
    list(value = value, base = array(1, dim(value)))
  })
}

# The blocks' estimates and covariance, as `survey` takes them. Clusters are the independent draws.
solve_stack <- function(rows, estimator) {
  models <- estimator$models
  fitted <- lapply(models, function(model) model$predict(model$coefficients))
  equations <- estimator$equations(fitted)
  totals <- function(columns) c(crossprod(rows$w, columns))
  blocks <- totals(equations$value) / totals(equations$base)

  estimated <- Filter(function(model) length(model$coefficients) > 0, models)
  owner <- c(rep(names(estimated), lengths(lapply(estimated, `[[`, "coefficients"))), rep("blocks", length(blocks)))
  moments <- matrix(0, length(rows$w), length(owner))
  slopes <- matrix(0, length(owner), length(owner))
  is_block <- owner == "blocks"
  moments[, is_block] <- equations$value - sweep(equations$base, 2, blocks, "*")
  diag(slopes)[is_block] <- -totals(equations$base)
  for (name in names(estimated)) {
    model <- models[[name]]
    x <- if (is.null(model$x)) rows$x else model$x
    moments[, owner == name] <- apply(model$residuals(fitted[[name]]), 2, `*`, x)
    slopes[owner == name | is_block, owner == name] <- jacobian(function(beta) {
      fitted[[name]] <- model$predict(beta)
      moved <- estimator$equations(fitted)
      c(crossprod(x, rows$w * model$residuals(fitted[[name]])), totals(moved$value) - blocks * totals(moved$base))
    }, model$coefficients)
  }

  draws <- rowsum(rows$w * moments, rows$cluster)
  solution <- c(unlist(lapply(estimated, `[[`, "coefficients"), use.names = FALSE), blocks)
  stack <- gmm::evalGmm(
    function(theta, x) draws, draws, solution, gradv = function(theta, x) slopes / nrow(draws),
    vcov = "iid", weightsMatrix = diag(length(owner))
  )
  covariance <- vcov(stack)[is_block, is_block]
  if (!all(is.finite(covariance))) stop("the estimating equations are singular")
  structure(setNames(blocks, paste0("b", seq_along(blocks))), var = covariance, statistic = "mean", class = "svystat")
}
