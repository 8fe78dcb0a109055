# From influence functions to variances: HC0 or CR0, or HC2 or CR2 (Bell and McCaffrey 2002) with Satterthwaite's
# degrees of freedom (Imbens and Kolesar 2016).

# Independent units -----------------------------------------------------------------------------------------------

first_clustering <- function(rows) c(rows$clusters, list(seq_len(rows$n)))[[1]]

# Rows by arms: how many units the row's block has in each arm.
units_by_arm <- function(rows, unit, block) {
  group_totals(indicators(rows$z, seq_along(rows$arms)) * !duplicated(crossed(unit, block, rows$z)), block)
}

# For each row, whether its block has too few units in an arm for a variance of its own.
small_blocks <- function(rows, unit, block) {
  filled <- rowSums(units_by_arm(rows, unit, block) > 1)
  is_minor <- group_totals(rows$w, block) / rows$n <= 0.05
  has_several <- group_totals(!duplicated(crossed(unit, block)), block) > 1
  max(block) > 1 & filled < length(rows$arms) & (filled < 2 | is_minor) & has_several
}

# Larger units, in which the `chosen` rows of each group are together.
joined <- function(unit, group, chosen) {
  least <- function(values, by) values[order(values)][match(by, by[order(values)])]
  label <- unit
  repeat {
    merged <- least(replace(label, chosen, least(label[chosen], group[chosen])), unit)
    if (all(merged == label)) return(renumber(label))
    label <- merged
  }
}

# One way of clustering or two. Each small block is one unit, unless clusters that cross blocks would chain them all.
independent_units <- function(rows, block) {
  given <- if (length(rows$clusters)) rows$clusters else list(seq_len(rows$n))
  small <- if (!is.null(block)) lapply(given, function(unit) small_blocks(rows, unit, block))
  if (!any(unlist(small))) return(structure(given, are_rows = !length(rows$clusters)))
  largest <- function(unit, among = TRUE) max(0, group_totals(rows$w, unit)[among]) / rows$n
  structure(are_rows = FALSE, Map(function(unit, is_small) {
    whole <- joined(unit, block, is_small)
    if (largest(whole) > 2 * max(largest(unit), largest(block, is_small)) + 0.1) unit else whole
  }, given, small))
}

# Covariances -----------------------------------------------------------------------------------------------------

# Has `covariance` of a matrix of influence functions, and `df` of one.
variance_of <- function(rows, estimator, data) {
  is_corrected <- data$variance == "corrected"
  units <- independent_units(rows, if (is_corrected || data$estimator == "absorbed") estimator$blocks)
  ways <- with_intersection(units)
  hat <- if (is_corrected) estimator$hat()
  leverages <- if (is_corrected) lapply(ways, function(unit) leverage(rows, hat, unit, attr(units, "are_rows")))
  scales <- lapply(seq_along(ways), function(k) rows$w / rows$n * (leverages[[k]]$factors %or% 1))
  dfs <- lapply(leverages[seq_len(length(units) * is_corrected)], function(one) satterthwaite(rows, hat, one, data$has_covariates))
  list(
    units = units, scale = scales[[1]],
    covariance = function(influences) clustered(lapply(scales, `*`, influences), ways, is_corrected),
    df = function(influence, is_level = FALSE) min(Inf, vapply(seq_along(dfs), function(k) {
      if (!is_level || !length(rows$clusters)) return(dfs[[k]]$of(influence))
      welch(rows, leverages[[k]], dfs[[k]], influence, c(rowsum(scales[[k]] * influence, ways[[k]])))
    }, 0))
  )
}

with_intersection <- function(units) if (length(units) == 2) c(units, list(crossed(units[[1]], units[[2]]))) else units

# Two ways add their covariances, and take off that of their intersection. The result is made positive semi-definite.
clustered <- function(contributions, ways, is_corrected) {
  parts <- Map(function(values, unit) crossprod(rowsum(values, unit, reorder = FALSE)), contributions, ways)
  if (length(parts) == 1) return(parts[[1]])
  covariance <- parts[[1]] + parts[[2]] - parts[[3]]
  own <- diag(covariance)
  diag(covariance) <- ifelse(own <= 0 | is_corrected, pmax(own, diag(parts[[1]]), diag(parts[[2]])), own)
  varies <- which(diag(covariance) > 0)
  if (length(varies) < 2) return(covariance)
  axes <- eigen(cov2cor(covariance[varies, varies]), symmetric = TRUE)
  if (min(axes$values) < -1e-9) {
    spread <- sqrt(diag(covariance)[varies])
    covariance[varies, varies] <- cov2cor(axes$vectors %*% (abs(axes$values) * t(axes$vectors))) * outer(spread, spread)
  }
  covariance
}

# The correction --------------------------------------------------------------------------------------------------

# A piece is a unit's rows in one block and arm. `factors` undo what the fit takes out of each piece's own noise.
leverage <- function(rows, hat, unit, are_rows) {
  cell <- crossed(hat$block, rows$z)
  piece <- crossed(cell, unit)
  first <- !duplicated(piece)
  block_share <- group_totals(rows$w, hat$block) / rows$n
  shares <- hat$w * block_share / group_totals(hat$w, cell)
  mass <- group_totals(hat$w, piece)
  of_means <- mass / group_totals(hat$w, cell)
  slopes <- hat$slopes %or% matrix(0, rows$n, 1)
  centres <- group_means(slopes, piece, hat$w)
  of_slopes <- mass * rowSums(centres^2)
  # A piece that is alone in its block and arm is measured against the whole arm, as in matched pairs.
  is_singleton <- of_means > 1 - 1e-9
  unit_arm <- crossed(unit, rows$z)
  between_arms <- group_totals(first * is_singleton * of_slopes, unit) / pmax(group_totals(!duplicated(unit_arm), unit) - 1, 1)
  of_means <- ifelse(is_singleton, group_totals(is_singleton * shares, unit_arm), of_means)
  of_slopes <- ifelse(is_singleton, between_arms, of_slopes)
  own <- of_means + of_slopes
  factors <- ifelse(own < 1 - 1e-9, 1 - own, 1)^-0.5

  if (!are_rows) {
    # The variance of each piece's mean fitted value, under independent errors of variance one.
    cell_mass <- group_totals(hat$w, cell)
    spread <- 2 * group_totals(hat$w^2 * slopes, cell) / cell_mass + centres %*% crossprod(hat$w * slopes)
    fitted <- group_totals(hat$w^2, cell) / cell_mass^2 + rowSums(spread * centres)
    for (inside in split(seq_len(rows$n), ifelse(is_singleton | own >= 1 - 1e-9, NA, piece))) {
      factors[inside] <- cr2_factors(hat$w[inside], own[inside[1]], fitted[inside[1]])
    }
  }
  if (max(hat$block) > 1) {
    # Scores also vary between blocks, and noise adds to that variation. This takes as much off again.
    part <- crossed(unit, hat$block)
    squares <- group_totals(group_totals(factors * rows$w, part)^2 * !duplicated(part), hat$block) / (block_share * rows$n)^2
    factors <- factors * ifelse(is_singleton, 1, (1 + (1 - block_share) * squares)^-0.5)
  }
  list(
    factors = factors, unit = unit, piece = piece, cell = cell, shares = shares, is_singleton = is_singleton,
    of_means = of_means, of_slopes = of_slopes
  )
}

# `A w / w`, where A is the inverse root of the covariance of a piece's residuals, I - (1 p' + p 1') + v 1 1'.
# It is the identity outside the plane of the constant and the weights.
cr2_factors <- function(w, leverage, v) {
  if (all(w == w[1])) return((1 - 2 * leverage + length(w) * v)^-0.5)
  plane <- qr.Q(qr(cbind(1, w - mean(w))))
  one <- colSums(plane)
  p <- c(crossprod(plane, w)) * leverage / sum(w)
  axes <- eigen(diag(2) - outer(one, p) - outer(p, one) + v * outer(one, one), symmetric = TRUE)
  c(plane %*% axes$vectors %*% (crossprod(plane %*% axes$vectors, w) / sqrt(pmax(axes$values, 1e-18)))) / w
}

# Under independent errors, each arm gives the units' corrected totals a covariance P = diag(d) + S R' + R S'.
# An estimate's degrees of freedom are tr(P)^2 / tr(P^2) for the sum of P over the arms that it leans on.
satterthwaite <- function(rows, hat, leverage, has_covariates) {
  shares <- leverage$shares
  adjusted <- leverage$factors * (shares + (hat$tilt %or% 0))
  alone <- leverage$is_singleton
  cell <- crossed(leverage$cell * !alone, rows$z)
  mass <- ifelse(alone, 1, group_totals(shares, cell))
  squares <- ifelse(alone, group_totals(shares^2, rows$z), group_totals(shares^2, cell))
  by_unit <- function(values, column, arm) {
    inside <- rows$z == arm
    Matrix::sparseMatrix(leverage$unit[inside], column[inside], x = values[inside], dims = c(max(leverage$unit), max(column)))
  }
  arms <- lapply(seq_along(rows$arms), function(arm) {
    s <- by_unit(adjusted, cell, arm)
    r <- by_unit(adjusted * (squares / (2 * mass^2) - shares / mass), cell, arm)
    d <- c(rowsum(adjusted^2 * (rows$z == arm), leverage$unit))
    # Slopes use up degrees of freedom in proportion to their leverage.
    noise <- adjusted^2 * (rows$z == arm)
    lost <- sum(noise * leverage$of_slopes) / max(sum(noise * (1 - leverage$of_means)), 1e-300)
    shared <- 2 * Matrix::rowSums(s * r)
    varies <- sum(d + shared) > 1e-9 * sum(d)
    list(s = s, r = r, d = d, shared = shared, trace = varies * sum(d + shared), scale = varies / sqrt(max(1 - lost, 0.05)))
  })
  inner <- Matrix::crossprod
  products <- outer(arms, arms, Vectorize(function(a, b) {
    off <- sum(inner(a$s, b$s) * inner(a$r, b$r)) + sum(inner(a$s, b$r) * inner(a$r, b$s))
    a$scale * b$scale * (sum(a$d * b$d + a$d * b$shared + a$shared * b$d) + 2 * off)
  }))
  traces <- vapply(arms, `[[`, 0, "trace")
  df <- function(loadings) {
    spread <- sum(loadings * products %*% loadings)
    if (spread > 0) max(sum(loadings * traces)^2 / spread, 1) else 1
  }

  list(in_arm = function(arm) df(seq_along(arms) == arm), of = function(influence) {
    residuals <- demeaned(influence, cell, shares)
    if (!isTRUE(max(abs(residuals)) > 1e-8 * max(abs(influence)))) return(df(1 + 0 * traces))
    variances <- ifelse(traces > 0, c(rowsum((leverage$factors * rows$w * residuals)^2, rows$z)) / traces, 0)
    if (max(variances) == 0) return(df(1 + 0 * traces))
    # Arms that an estimate uses count alike. With more than two, their own variances count too.
    alike <- pmin(variances / max(variances) / if (has_covariates) 1 / 30 else 1e-18, 1)^2
    if (sum(alike > 0.5) <= 2) df(alike) else min(df(alike), df(variances / max(variances)))
  })
}

# A mean or a share rests on each arm's own clusters. Their degrees of freedom are the fewer of two, those if rows are
# independent and those if clusters' means vary alike, and Welch's rule combines the arms.
welch <- function(rows, leverage, satterthwaite, influence, totals) {
  sizes <- c(rowsum(leverage$shares, leverage$unit))
  if (max(crossed(leverage$unit, rows$z)) > length(sizes) || all(totals == 0)) {
    return(min(satterthwaite$of(influence), weighted_mean_df(sizes)))
  }
  arm <- rows$z[match(seq_along(sizes), leverage$unit)]
  each <- vapply(seq_along(rows$arms), function(z) min(satterthwaite$in_arm(z), weighted_mean_df(sizes[arm == z])), 0)
  1 / sum((rowsum(totals^2, arm) / sum(totals^2))^2 / each)
}

# The CR2 variance of a weighted mean is the quadratic form diag(a) + u h' + h u'.
weighted_mean_df <- function(sizes) {
  h <- sizes / sum(sizes)
  if (max(h) >= 1 - 1e-6) return(1)
  a <- h^2 / (1 - h)
  u <- sum(a) * h / 2 - a
  max(1, sum(a + 2 * u * h)^2 / (sum(a^2 + 4 * a * u * h) + 2 * sum(u^2) * sum(h^2) + 2 * sum(u * h)^2))
}
