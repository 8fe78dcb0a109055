# Codes the data that data.py sends. Treatments and instrument values count from one, in the design's order.

coded <- function(data) {
  types <- data$types
  # A table of counts becomes a row for each person.
  row <- rep(seq_along(data$y), if (is.null(data$counts)) 1 else data$counts)
  each <- function(columns) if (!is.null(columns)) columns[row, , drop = FALSE]
  w <- if (is.null(data$weights)) rep(1, length(row)) else data$weights[row]
  list(
    y = data$y[row], w = w / mean(w), first = !duplicated(row),
    t = level_codes(data$treatment, types$treatments)[row], z = level_codes(data$instrument, types$instrument)[row],
    is_clustered = !is.null(data$cluster),
    clusters = if (is.null(data$cluster)) cbind(seq_along(row)) else each(data$cluster) + 1L,
    block = combinations(cbind(0 * data$y, data$blocks))[row], is_absorbed = data$is_absorbed,
    x = each(data$x), saturated = data$saturated, cell = if (data$saturated) combinations(data$x)[row],
    known = each(data$known), treatments = types$treatments$exact,
    takes = matrix(match(types$takes, types$treatments$exact), nrow(types$takes))
  )
}

# The design may name a column's values, or its value labels.
level_codes <- function(column, levels) {
  either <- function(first, second) ifelse(is.na(first), second, first)
  attempt <- function(spelt) either(match(spelt$exact, levels$exact), match(spelt$loose, levels$loose))
  values <- attempt(column$values)
  labels <- attempt(column$labels)
  found <- if (sum(is.na(labels)) < sum(is.na(values))) either(labels, values) else either(values, labels)
  if (anyNA(found)) stop("the table of types lacks the level ", column$values$exact[is.na(found)][1])
  found[column$places]
}

# A code from one for each distinct row of a matrix.
combinations <- function(columns) {
  renumber <- function(values) match(values, unique(values))
  codes <- rep(1L, nrow(columns))
  for (k in seq_len(ncol(columns))) codes <- renumber(codes + max(codes) * (renumber(columns[, k]) - 1))
  codes
}
