# The adapter for adjusted.py. Only the estimators' definitions are written here. No influence function is:
# `gmm` derives the covariance from the stacked equations, and `survey` applies the delta method.

by_gmm <- function(data, questions, wanted, method) {
  summary_terms(with_basis(coded(data)), questions, wanted, function(rows, pieces) {
    solve_stack(rows, estimator(rows, method, pieces$sets, pieces$table))
  })
}

# An estimator is its nuisance models and `equations`, which takes their predictions. Each piece's mass, and
# then each piece's outcome total, is the `a` that solves E[value - a * base] = 0.
estimator <- function(rows, method, sets, pieces) {
  set <- pieces[, 1]
  at <- indicators(rows$z, pieces[, 3])
  taken <- indicators(rows$t, pieces[, 2])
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

  choice <- paste("choice", pieces[, 3])
  outcome <- paste("outcome", pieces[, 2], pieces[, 3])
  for (k in which(!duplicated(choice))) models[[choice[k]]] <- logit(rows, rows$t, at[, k] == 1)
  for (k in which(!duplicated(outcome))) models[[outcome[k]]] <- least_squares(rows, rows$y, at[, k] * taken[, k])
  column <- apply(pieces, 1, function(piece) match(piece[2], sort(unique(rows$t[rows$z == piece[3]]))))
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

# The pieces' estimates and covariance, as `summary_terms` takes them. Clusters are the independent draws.
solve_stack <- function(rows, estimator) {
  models <- estimator$models
  fitted <- lapply(models, function(model) model$predict(model$coefficients))
  equations <- estimator$equations(fitted)
  totals <- function(columns) c(crossprod(rows$w, columns))
  pieces <- totals(equations$value) / totals(equations$base)

  estimated <- Filter(function(model) length(model$coefficients) > 0, models)
  owner <- c(rep(names(estimated), lengths(lapply(estimated, `[[`, "coefficients"))), rep("pieces", length(pieces)))
  moments <- matrix(0, length(rows$w), length(owner))
  slopes <- matrix(0, length(owner), length(owner))
  is_piece <- owner == "pieces"
  moments[, is_piece] <- equations$value - sweep(equations$base, 2, pieces, "*")
  diag(slopes)[is_piece] <- -totals(equations$base)
  for (name in names(estimated)) {
    model <- models[[name]]
    x <- if (is.null(model$x)) rows$x else model$x
    moments[, owner == name] <- apply(model$residuals(fitted[[name]]), 2, `*`, x)
    slopes[owner == name | is_piece, owner == name] <- jacobian(function(beta) {
      fitted[[name]] <- model$predict(beta)
      moved <- estimator$equations(fitted)
      c(crossprod(x, rows$w * model$residuals(fitted[[name]])), totals(moved$value) - pieces * totals(moved$base))
    }, model$coefficients)
  }

  solution <- c(unlist(lapply(estimated, `[[`, "coefficients"), use.names = FALSE), pieces)
  list(estimates = pieces, clusters = rows$clusters, covariance = function(cluster) {
    draws <- rowsum(rows$w * moments, cluster)
    stack <- gmm::evalGmm(
      function(theta, x) draws, draws, solution, gradv = function(theta, x) slopes / nrow(draws),
      vcov = "iid", weightsMatrix = diag(length(owner))
    )
    covariance <- vcov(stack)[is_piece, is_piece]
    if (!all(is.finite(covariance))) stop("the estimating equations are singular")
    covariance
  })
}
