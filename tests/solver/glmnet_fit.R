# Reads a JSON list of glmnet arguments on standard input and prints each fit, intercept first.
suppressPackageStartupMessages(library(glmnet))
calls <- jsonlite::fromJSON(file("stdin"), simplifyDataFrame = FALSE)
fits <- lapply(calls, function(arguments) {
  as.vector(coef(do.call(glmnet, c(arguments, thresh = 1e-22, maxit = 1e8))))
})
cat(jsonlite::toJSON(fits, digits = NA))
