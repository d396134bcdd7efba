# Reads a JSON list of glmnet arguments on standard input and prints each fit, intercept first.
suppressPackageStartupMessages(library(glmnet))
glmnet.control(epsnr = 1e-14, mxitnr = 200) # for a family that is given as an object
calls <- jsonlite::fromJSON(file("stdin"), simplifyDataFrame = FALSE)
fits <- lapply(calls, function(arguments) {
  if (identical(arguments$family, "gamma")) arguments$family <- Gamma(link = "log")
  if (!is.null(arguments$status)) arguments$y <- survival::Surv(arguments$y, arguments$status)
  arguments$status <- NULL
  found <- coef(do.call(glmnet, c(arguments, thresh = 1e-22, maxit = 1e8)))
  unlist(lapply(c(found), as.vector), use.names = FALSE)
})
cat(jsonlite::toJSON(fits, digits = NA))
