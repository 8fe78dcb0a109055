# The adapter for adjusted.py. Only the estimators' definitions are written here. No influence function is:
# `gmm` derives the covariance from the stacked equations, and `survey` applies the delta method.

by_gmm <- function(data, questions, method, is_constant) {
  rows <- with_basis(coded(data))
  centre <- mean(rows$y)
  spread <- if (sd(rows$y) > 0) sd(rows$y) else 1
  rows$y <- (rows$y - centre) / spread
  asked <- each_question(rows, questions)
  contrasts <- lapply(asked, contrast_finder(rows))
  pieces <- pieces_of(rows, contrasts)
  estimates <- solve_stack(rows, estimator(rows, method, pieces$sets, pieces$table))

  symbols <- lapply(names(estimates), as.name)
  total <- function(weights, offset) {
    parts <- lapply(which(weights != 0), function(k) call("*", weights[k], symbols[[offset + k]]))
    Reduce(function(a, b) call("+", a, b), parts, 0)
  }
  ratio <- function(weights) bquote(.(spread) * .(total(weights, nrow(pieces$table))) / .(total(weights, 0)))
  terms <- Map(function(question, sides) {
    if (any(vapply(sides, is.null, TRUE))) return(quote((NaN)))
    loadings <- lapply(sides, pieces$loadings)
    switch(question$kind,
      share = call("(", total(loadings[[1]], 0)),
      mean = call("+", centre, ratio(loadings[[1]])),
      effect = call("-", ratio(loadings[[1]]), ratio(loadings[[2]]))
    )
  }, asked, contrasts)
  result <- survey::svycontrast(estimates, setNames(terms, seq_along(terms)))
  covariance <- as.matrix(vcov(result))
  variances <- pmax(diag(covariance), 0)
  c(rbind(coef(result), ifelse(is_constant, variances, sqrt(variances))), covariance)
}

# A piece is one set W, treatment and instrument value that some row has. `loadings` gives a contrast's weights on them.
pieces_of <- function(rows, contrasts) {
  parts <- unlist(unlist(contrasts, recursive = FALSE), recursive = FALSE)
  sets <- unique(lapply(parts, `[[`, "within"))
  seen <- table(factor(rows$t, seq_along(rows$treatments)), factor(rows$z, seq_len(ncol(rows$takes)))) > 0
  set_of <- function(part) Position(function(within) identical(within, part$within), sets)
  table <- unique(do.call(rbind, lapply(parts, function(part) {
    cells <- unname(which(part$b != 0 & seen, arr.ind = TRUE))
    cbind(rep(set_of(part), nrow(cells)), cells)
  })))
  loading <- function(part) (table[, 1] == set_of(part)) * part$b[table[, -1, drop = FALSE]]
  list(
    sets = do.call(cbind, sets) + 0, table = table,
    loadings = function(contrast) Reduce(`+`, lapply(contrast, loading), numeric(nrow(table)))
  )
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

# The pieces' estimates and covariance, as `survey` takes them. Clusters are the independent draws.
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

  draws <- rowsum(rows$w * moments, rows$cluster)
  solution <- c(unlist(lapply(estimated, `[[`, "coefficients"), use.names = FALSE), pieces)
  stack <- gmm::evalGmm(
    function(theta, x) draws, draws, solution, gradv = function(theta, x) slopes / nrow(draws),
    vcov = "iid", weightsMatrix = diag(length(owner))
  )
  covariance <- vcov(stack)[is_piece, is_piece]
  if (!all(is.finite(covariance))) stop("the estimating equations are singular")
  structure(setNames(pieces, paste0("b", seq_along(pieces))), var = covariance, statistic = "mean", class = "svystat")
}
