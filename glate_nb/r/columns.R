# A column taken apart into plain pieces, and put together again, as in columns.py.

describe_column <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (inherits(x, "difftime")) units(x) <- "secs"
  classes <- c("ordered", "factor", "Date", "POSIXct", "difftime", "integer64")
  kind <- c(intersect(classes, class(x)), if (NCOL(x) > 1) "matrix", typeof(x))[1]
  if (kind %in% c("list", "matrix", "complex", "raw")) x <- rep(NA, NROW(x))
  values <- if (kind == "integer64") as.character(x) else as.vector(unclass(x))
  if (is.factor(x)) values <- match(as.character(x), setdiff(levels(x), NA))
  values <- if (is.character(values)) enc2utf8(values) else as.double(values)
  gaps <- if (kind == "integer64") is.na(x) else is.na(values)
  # haven keeps SPSS's codes for missing as values, and lists them in attributes.
  span <- attr(x, "na_range")
  if (!is.null(attr(x, "na_values"))) gaps <- gaps | values %in% attr(x, "na_values")
  if (!is.null(span)) gaps <- gaps | (values >= span[1] & values <= span[2])
  levels <- enc2utf8(as.character(setdiff(levels(x), NA)))
  list(kind = kind, values = values, gaps = gaps, levels = levels, zone = c(attr(x, "tzone"), "")[1])
}

make_column <- function(kind, values, gaps, levels, zone) {
  values[gaps] <- NA
  switch(kind,
    factor = ,
    ordered = structure(as.integer(values), levels = levels, class = unique(c(kind, "factor"))),
    Date = .Date(values),
    POSIXct = .POSIXct(values, zone),
    difftime = .difftime(values, "secs"),
    as.vector(values, kind)
  )
}

make_frame <- function(columns, rows) structure(columns, class = "data.frame", row.names = .set_row_names(rows))
