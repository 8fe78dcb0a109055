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

text_row_names <- function(frame) if (is.character(attr(frame, "row.names"))) row.names(frame) else character()
