# From questions to a table. A term has a `value` and an `influence` function. A ratio also has the scores of its
# numerator and denominator, `top` and `bottom`, and is `origin` plus the ratio of their means.

ratio_term <- function(fit, top, bottom = rep(1, length(top)), origin = 0) {
  share <- mean(fit$rows$w * bottom)
  quotient <- mean(fit$rows$w * top) / share
  list(value = origin + quotient, influence = (top - quotient * bottom) / share, top = top, bottom = bottom, origin = origin)
}

difference <- function(first, second) list(
  value = first$value - second$value, influence = first$influence - second$influence,
  top = first$top - second$top, bottom = (first$bottom + second$bottom) / 2, origin = 0
)

answer <- function(fit, question) {
  if (isTRUE(question$reversed)) {
    term <- answer(fit, replace(question, "reversed", FALSE))
    return(replace(lapply(term, `-`), "bottom", list(term$bottom)))
  }
  rows <- fit$rows
  question <- read_question(rows, question)
  share <- function(contrast) fit$estimator$average(contrast, fit$estimator$one)
  total <- function(contrast) fit$estimator$average(contrast, fit$estimator$outcome)
  centre <- weighted.mean(rows$y, rows$w)
  # At the first of the question's instrument values, less that at any second.
  across <- function(average, values = 1) Reduce(`-`, lapply(question$arms, function(arm) average(at_arm(rows, arm, values))))
  if (question$kind == "outcome") return(ratio_term(fit, across(total), origin = centre * (length(question$arms) == 1)))
  if (question$kind == "take_up") return(ratio_term(fit, across(share, seq_along(rows$treatments) == question$treatment)))
  if (question$kind == "per_unit") return(ratio_term(fit, across(total), across(share, question$doses)))

  sides <- fit$contrasts(question)
  if (any(vapply(sides, is.null, TRUE))) return(list(value = NaN, influence = NaN * rows$y))
  Reduce(difference, lapply(sides, switch(question$kind,
    share = function(contrast) ratio_term(fit, share(contrast)),
    mean = , effect = function(contrast) ratio_term(fit, total(contrast), share(contrast), centre),
    quantile = , quantile_effect = function(contrast) quantile_term(fit, contrast, question$q)
  )))
}

# Signed weights can make a CDF dip, so the quantile is that of its monotone rearrangement.
quantile_term <- function(fit, contrast, q) {
  rows <- fit$rows
  estimator <- fit$estimator
  share <- estimator$average(contrast, estimator$one)
  weights <- estimator$weights(contrast)
  inside <- Reduce(`|`, lapply(contrast, function(part) part$b[cbind(rows$t, rows$z)] != 0), weights != 0)
  support <- sort(unique(rows$y[inside]))
  cdf <- cumsum(rowsum(weights[inside], match(rows$y[inside], support))) / mean(rows$w * share)
  at <- function(p) support[min(sum(cdf < p - 1e-11) + 1, length(support))]
  below <- ratio_term(fit, estimator$average(contrast, estimator$variable((rows$y <= at(q)) + 0)), share)$influence
  # One over the density: a difference quotient in normal scores, a quarter wider than Hall and Sheather's (1988).
  z <- qnorm(q)
  reach <- min(1, 1.25 * (c(fit$variance$covariance(below)) / (q * (1 - q)) * 1.96^2 * 1.5 / dnorm(z) / (2 * z^2 + 1))^(1 / 3))
  list(value = at(q), influence = -below * (at(pnorm(z + reach)) - at(pnorm(z - reach))) / (2 * reach * dnorm(z)))
}

# The ends of up to two intervals, filled with Inf: the values that the test of Xie (2023, theorem 5.1) does not reject.
anderson_rubin <- function(fit, term, df, level) {
  if (!length(term$top)) return(rep(NaN, 4))
  w <- fit$rows$w
  share <- mean(w * term$bottom)
  shift <- if (share^2 > 1e-4 * fit$variance$covariance(term$bottom)) mean(w * term$top) / share else 0
  scores <- cbind(term$top - shift * term$bottom, term$bottom)
  means <- colMeans(w * scores)
  # Scores are left uncentred, as the null has them, unless a correction and Student's t do that job.
  m <- outer(means, means) - qt((1 + level) / 2, df)^2 * fit$variance$covariance(sweep(scores, 2, means * is.finite(df)))
  discriminant <- m[1, 2]^2 - m[1, 1] * m[2, 2]
  if (!isTRUE(discriminant > 0)) return(c(-Inf, Inf, Inf, Inf))
  ends <- term$origin + shift + sort((m[1, 2] + c(-1, 1) * sqrt(discriminant)) / m[2, 2])
  if (m[2, 2] > 0) c(ends, Inf, Inf) else c(-Inf, ends, Inf)
}

# Whether it describes a group, and is no comparison.
is_level <- function(question) {
  question$kind %in% c("share", "mean", "quantile") || length(question[["arms"]]) == 1
}

inference <- function(estimate, std.error, df, level = 0.95) {
  margin <- qt((1 + level) / 2, df) * std.error
  c(
    estimate = estimate, std.error = std.error, df = df, p.value = 2 * pt(-abs(estimate / std.error), df),
    conf.low = estimate - margin, conf.high = estimate + margin
  )
}

# A row for each question. `ar1` to `ar4` are the ends of its Anderson-Rubin set.
results <- function(fit, questions, level = 0.95) {
  do.call(rbind, lapply(questions, function(question) {
    term <- answer(fit, question)
    if (!all(is.finite(term$influence))) return(c(inference(term$value, NaN, NaN), ar = rep(NaN, 4)))
    df <- fit$variance$df(term$influence, is_level(question))
    error <- sqrt(c(fit$variance$covariance(term$influence)))
    c(inference(term$value, error, df, level), ar = anderson_rubin(fit, term, df, level))
  }))
}
