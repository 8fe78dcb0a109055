# glate-nb for R users. `reticulate::import("glate_nb")` sources this file, after columns.R.
#
# reticulate turns an integer NA into -2147483648 and a logical NA into TRUE, and some of its versions cannot read
# pandas' text. So calls to this package go round its conversions: every value crosses as a parcel of plain lists and
# bytes, which calls.py unpacks. No option is set, and other Python modules are treated as before.

python <- function(module = "glate_nb.r.reticulate.calls") reticulate::import(module)

invoke <- function(.function, ...) {
  arguments <- list(...)
  names <- if (is.null(names(arguments))) character(length(arguments)) else names(arguments)
  answer <- python()$call(.function, lapply(unname(arguments), pack), as.list(names))
  for (found in answer[[2]]) warning(warningCondition(found[[1]], class = unique(c(found[[2]], "GlateWarning"))))
  value <- unpack(answer[[1]])
  if (is.null(value)) invisible() else value
}

builtin <- function(.name, ...) invoke(python("builtins")[[.name]], ...)
operator <- function(.name, ...) invoke(python("operator")[[.name]], ...)

# From R to Python ----

pack <- function(x) {
  if (is.null(x) || inherits(x, "python.builtin.object")) return(list("object", x))
  if (is.function(x)) return(list("function", function(...) pack(do.call(x, lapply(list(...), unpack)))))
  if (inherits(x, "formula")) x <- sub("^~", "", deparse1(x))
  if (is.data.frame(x)) {
    columns <- unname(as.list(x))
    labels <- lapply(columns, function(column) enc2utf8(c(attr(column, "label", exact = TRUE), "")[[1]]))
    return(list("frame", lapply(columns, pack_column), text_list(names(x)), labels))
  }
  if (is.list(x) && !inherits(x, "POSIXlt")) return(list("list", lapply(unname(x), pack), text_list(names(x))))
  if (is.matrix(x)) return(list("vector", pack_column(as.vector(x)), text_list(colnames(x)), as.list(dim(x))))
  list("vector", pack_column(x), text_list(names(x)), list())
}

pack_column <- function(x) {
  pieces <- describe_column(x)
  values <- if (is.character(pieces$values)) as.list(pieces$values) else writeBin(pieces$values, raw())
  list(pieces$kind, values, as.raw(pieces$gaps), as.list(pieces$levels), pieces$zone)
}

text_list <- function(x) as.list(enc2utf8(as.character(x)))

# From Python to R ----

unpack <- function(parcel) {
  value <- parcel[[2]]
  if (parcel[[1]] == "object") return(adopt(value))
  value <- if (parcel[[1]] == "vector") unpack_column(value) else
    lapply(value, if (parcel[[1]] == "frame") unpack_column else unpack)
  if (length(parcel[[3]])) names(value) <- unlist(parcel[[3]])
  if (parcel[[1]] == "vector" && length(parcel[[4]]) > 1) dim(value) <- unlist(parcel[[4]])
  if (parcel[[1]] == "frame") {
    value <- make_frame(value, parcel[[4]])
    if (length(parcel[[5]])) row.names(value) <- unlist(parcel[[5]])
  }
  value
}

unpack_column <- function(pieces) {
  gaps <- as.logical(pieces[[3]])
  values <- if (is.raw(pieces[[2]])) readBin(pieces[[2]], "double", length(gaps)) else as.character(pieces[[2]])
  make_column(pieces[[1]], values, gaps, as.character(pieces[[4]]), pieces[[5]])
}

# Marks an object as this package's. If it can be called, its arguments will go as parcels.
adopt <- function(object) {
  if (!inherits(object, "python.builtin.object")) return(object)
  adopted <- if (is.function(object)) function(...) invoke(object, ...) else object
  attributes(adopted) <- attributes(object)
  class(adopted) <- unique(c("glate", class(object)))
  adopted
}

# Methods ----

estimates <- function(x) invoke(python()$estimates, x)

methods <- list(
  `$` = function(x, name) builtin("getattr", x, name),
  `[` = function(x, i) operator("getitem", x, i),
  `[[` = function(x, i) if (is.character(i) && builtin("hasattr", x, i)) builtin("getattr", x, i) else x[i],
  Ops = function(e1, e2) {
    if (missing(e2)) return(operator(c(`-` = "neg", `+` = "pos", `!` = "not_")[[.Generic]], e1))
    names <- c(`+` = "add", `-` = "sub", `*` = "mul", `/` = "truediv", `^` = "pow", `==` = "eq", `!=` = "ne")
    if (!.Generic %in% names(names)) stop("`", .Generic, "` does not apply to a result. Use it on `coef(result)`.")
    operator(names[[.Generic]], e1, e2)
  },
  print = function(x, ...) {
    cat(builtin("repr", x), "\n", sep = "")
    invisible(x)
  },
  as.double = function(x, ...) unname(stats::coef(x)),
  as.data.frame = function(x, ...) estimates(x)$tidy(),
  coef = function(object, ...) estimates(object)$params,
  vcov = function(object, ...) as.matrix(estimates(object)$cov),
  nobs = function(object, ...) invoke(python()$glance, object)$nobs,
  # These use each term's own degrees of freedom, as the printed table does.
  confint = function(object, parm, level = 0.95, ...) {
    limits <- as.matrix(estimates(object)$conf_int(level = level, ...))
    colnames(limits) <- paste(format(50 + c(-50, 50) * level, trim = TRUE, digits = 3), "%")
    if (missing(parm)) limits else limits[parm, , drop = FALSE]
  }
)

broom_methods <- list(
  tidy = function(x, conf.int = TRUE, conf.level = NULL, ...) {
    table <- if (is.null(conf.level)) estimates(x)$tidy() else estimates(x)$tidy(level = conf.level)
    ours <- names(table) %in% c("std_error", "p_value", "conf_low", "conf_high")
    names(table)[ours] <- sub("_", ".", names(table)[ours])
    if (conf.int) table else table[setdiff(names(table), c("conf.low", "conf.high"))]
  },
  glance = function(x, ...) invoke(python()$glance, x)
)

register <- function(methods, class, package) {
  for (name in names(methods)) registerS3method(name, class, methods[[name]], asNamespace(package))
}
register(methods, "glate", "stats")
register(methods[c("$", "[[")], "glate_nb._Package", "base")
# broom and modelsummary take `tidy` and `glance` from the package generics.
if (requireNamespace("generics", quietly = TRUE)) register(broom_methods, "glate", "generics")
