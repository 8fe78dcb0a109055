# Codes the data that data.py sends. Treatments and instrument values count from one, in the design's order.

coded <- function(data) {
  types <- data$types
  n <- length(data$y)
  w <- if (is.null(data$weights)) rep(1, n) else data$weights
  list(
    y = data$y, t = level_codes(data$treatment, types$treatments), z = level_codes(data$instrument, types$instrument),
    w = w / mean(w), cluster = if (is.null(data$cluster)) seq_len(n) else data$cluster,
    x = if (data$saturated) cell_indicators(data$x) else data$x, saturated = data$saturated, known = data$known,
    treatments = types$treatments$exact,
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

cell_indicators <- function(x) {
  cell <- combinations(x)
  indicators(cell, seq_len(max(cell)))
}
