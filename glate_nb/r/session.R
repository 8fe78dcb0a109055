# Support for session.py and interchange.py.

# Returns the value and the error's message. R prints nothing, and its random state is left as it was.
attempt <- function(.function, ...) {
  seed <- globalenv()$.Random.seed
  on.exit(if (!is.null(seed)) assign(".Random.seed", seed, globalenv()))
  tryCatch(
    list(suppressMessages(suppressWarnings(.function(...))), character()),
    error = function(error) list(NULL, conditionMessage(error))
  )
}

installed_version <- function(package) {
  if (nzchar(system.file(package = package))) utils::packageDescription(package)$Version else character()
}

dataset_names <- function(package) sub(" .*", "", utils::data(package = package)$results[, "Item"])

load_dataset <- function(name, package) {
  # An item such as "beaver1 (beavers)" is an object in a file of another name.
  item <- utils::data(package = package)$results[match(name, dataset_names(package)), "Item"]
  home <- new.env()
  utils::data(list = sub(".*\\((.*)\\)$", "\\1", item), package = package, envir = home)
  as.data.frame(home[[name]])
}

# What `from_r` needs to know of a column: its kind, its bare values and its gaps.
describe_column <- function(x) {
  if (inherits(x, "POSIXlt")) x <- as.POSIXct(x)
  if (inherits(x, "difftime")) units(x) <- "secs"
  classes <- c("ordered", "factor", "Date", "POSIXct", "difftime", "integer64")
  kind <- c(intersect(classes, class(x)), if (NCOL(x) > 1) "matrix", typeof(x))[1]
  values <- if (kind == "integer64") as.character(x) else as.vector(unclass(x))
  if (kind %in% c("Date", "POSIXct", "difftime")) values <- as.double(values)
  if (is.factor(x)) values <- match(as.character(x), setdiff(levels(x), NA))
  if (is.character(values)) values <- enc2utf8(values)
  gaps <- if (kind == "integer64") is.na(x) else is.na(values)
  # haven keeps SPSS's codes for missing as values, and lists them in attributes.
  span <- attr(x, "na_range")
  if (!is.null(attr(x, "na_values"))) gaps <- gaps | values %in% attr(x, "na_values")
  if (!is.null(span)) gaps <- gaps | (values >= span[1] & values <= span[2])
  list(kind, values, gaps, enc2utf8(as.character(setdiff(levels(x), NA))), c(attr(x, "tzone"), "")[1])
}

make_factor <- function(codes, levels, ordered) {
  structure(codes, levels = levels, class = c(if (ordered) "ordered", "factor"))
}

with_gaps <- function(values, gaps) replace(values, gaps, NA)

make_frame <- function(columns, rows) structure(columns, class = "data.frame", row.names = .set_row_names(rows))

text_row_names <- function(frame) if (is.character(attr(frame, "row.names"))) row.names(frame) else character()
