# Adapters for formulas.py and bounds.py.

by_results <- function(fit, questions) t(results(fit, questions))

by_covariance <- function(fit, questions) {
  fit$variance$covariance(vapply(questions, function(question) answer(fit, question)$influence, fit$rows$y))
}

by_propensities <- function(fit) fit$estimator$propensity[fit$rows$first, ]

by_people <- function(fit) fit$rows$n

by_split_clusters <- function(fit, folds) {
  cluster <- fit$rows$clusters[[1]][fit$rows$first]
  sum(apply(folds, 2, function(fold) max(crossed(cluster, fold)) - max(cluster)))
}

# Each subgroup's answer, and then each one's less the first's. Clusters may lie in several subgroups.
by_subgroups <- function(fits, questions) {
  terms <- lapply(fits, answer, questions[[1]])
  own <- Map(function(fit, term) {
    inference(term$value, sqrt(c(fit$variance$covariance(term$influence))), fit$variance$df(term$influence, is_level(questions[[1]])))
  }, fits, terms)
  subgroup <- rep(seq_along(fits), vapply(fits, function(fit) fit$rows$n, 0))
  ids <- do.call(rbind, lapply(fits, function(fit) fit$rows$ids))
  units <- lapply(seq_len(max(ncol(ids), 1)), function(way) {
    unit <- if (ncol(ids)) renumber(ids[, way]) else seq_along(subgroup)
    within <- unlist(lapply(fits, function(fit) fit$variance$units[[match(way, fit$rows$ways, 1)]]))
    joined(unit, crossed(subgroup, within), rep(TRUE, length(unit)))
  })
  ways <- with_intersection(units)
  variance <- function(values) c(clustered(rep(list(values), length(ways)), ways, FALSE))
  # Each term keeps its own standard error on the shared units.
  contributions <- lapply(seq_along(fits), function(k) {
    values <- replace(0 * subgroup, subgroup == k, fits[[k]]$variance$scale * terms[[k]]$influence)
    values * own[[k]][["std.error"]] / sqrt(max(variance(values), 1e-300))
  })
  differences <- lapply(seq_along(fits)[-1], function(k) {
    error <- sqrt(variance(contributions[[k]] - contributions[[1]]))
    inference(terms[[k]]$value - terms[[1]]$value, error, min(own[[k]][["df"]], own[[1]][["df"]]))
  })
  # Hotelling's test that all are equal, with the fewest of their degrees of freedom.
  gaps <- vapply(terms[-1], function(term) term$value - terms[[1]]$value, 0)
  columns <- do.call(cbind, contributions[-1]) - contributions[[1]]
  statistic <- sum(gaps * solve(clustered(rep(list(columns), length(ways)), ways, FALSE), gaps))
  df <- min(vapply(own, `[[`, 0, "df"))
  left <- df - length(gaps) + 1
  equal <- if (left <= 0) 1 else pf(statistic / length(gaps) * if (is.finite(df)) left / df else 1, length(gaps), left, lower.tail = FALSE)
  unlist(c(own, differences, equal))
}

# Bounds ----------------------------------------------------------------------------------------------------------

# Each row's weight in the distribution of one treatment's outcomes at one instrument value. Each arm's add up to one.
cell_weights <- function(fit) {
  rows <- fit$rows
  lapply(seq_along(rows$arms), function(arm) {
    each <- function(t) fit$estimator$weights(at_arm(rows, arm, seq_along(rows$treatments) == t), "aipw")
    weights <- vapply(seq_along(rows$treatments), each, rows$y)
    weights / sum(weights)
  })
}

# Each outcome is split between the two knots around it, in a way that keeps its mean.
at_knots <- function(y, weights, knots) {
  if (length(knots) == 1) return(sum(weights))
  y <- pmin(pmax(y, min(knots)), max(knots))
  vapply(seq_along(knots), function(k) sum(weights * approx(knots, seq_along(knots) == k, y)$y), 0)
}

# The means of the lowest and of the highest `kept` of a distribution's mass.
trimmed_means <- function(values, masses, kept) {
  from <- function(order) sum(values[order] * diff(c(0, pmin(cumsum(masses[order]), kept)))) / kept
  c(from(order(values)), from(order(-values)))
}

# A type of known share is mixed with others under one treatment, so trimming bounds its mean (Horowitz and Manski 1995).
by_trimming <- function(fit, questions) {
  rows <- fit$rows
  cells <- cell_weights(fit)
  weights_of <- function(...) {
    contrast <- fit$contrasts(list(given = NA, ...))[[1]]
    Reduce(`+`, lapply(seq_along(cells), function(arm) c(cells[[arm]] %*% contrast[[1]]$b[, arm])))
  }
  vapply(questions, function(question) {
    question <- read_question(rows, question)
    takes <- rows$takes == question$treatment
    mixture <- colSums(t(takes) != takes[question$among, ]) == 0
    masses <- at_knots(rows$y, weights_of(kind = "mean", among = mixture, treatment = question$treatment), question$knots)
    ends <- trimmed_means(question$knots, masses, sum(weights_of(kind = "share", among = question$among)))
    if (is.na(question$versus)) return(ends)
    ends - weighted.mean(rows$y, weights_of(kind = "mean", among = question$among, treatment = question$versus))
  }, numeric(2))
}

# Lee's (2009) bounds, for each arm against the first. Here the second treatment is having an outcome.
by_lee <- function(fit, knots) {
  seen <- lapply(cell_weights(fit), function(weights) weights[, 2])
  y <- fit$rows$y
  vapply(seen[-1], function(other) {
    kept <- min(sum(other), sum(seen[[1]]))
    ends <- function(weights) {
      if (sum(weights) == kept) return(rep(weighted.mean(y, weights), 2))
      # With knots at the two trimming points, splitting loses nothing. It only matters where weights are negative.
      reached <- cummax(cumsum(weights[order(y)]))
      cuts <- sort(y)[pmin(findInterval(c(kept, sum(weights) - kept) - 1e-12, reached) + 1, length(y))]
      points <- sort(unique(c(knots, pmin(pmax(cuts, min(knots)), max(knots)))))
      trimmed_means(points, at_knots(y, weights, points), kept)
    }
    ends(other) - rev(ends(seen[[1]]))
  }, numeric(2))
}

by_response_rates <- function(fit) {
  rate <- function(arm) list(kind = "take_up", treatment = fit$rows$treatments[2], arms = arm)
  t(results(fit, lapply(fit$rows$arms, rate))[, 1:6])
}
