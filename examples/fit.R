# Fit a lasso on a data frame with httr2 and jsonlite:  Rscript fit.R FILE.csv TARGET
library(httr2)

arguments <- commandArgs(trailingOnly = TRUE)
if (length(arguments) != 2) stop("usage: fit.R FILE.csv TARGET")
table <- read.csv(arguments[1], check.names = FALSE)
key <- Sys.getenv("SSNFIT_API_KEY")

api <- function(path) {
  req <- request(Sys.getenv("SSNFIT_URL", "http://127.0.0.1:8000")) |>
    req_url_path_append(path) |>
    req_error(is_error = function(resp) FALSE) # perform() reports the service's own words
  if (nzchar(key)) req_auth_bearer_token(req, key) else req
}

# By default toJSON rounds to four decimals, writes 0.5 as [0.5] and NULL as {}, and leaves out NA.
with_json <- function(req, value) {
  json <- jsonlite::toJSON(value, digits = NA, auto_unbox = TRUE, null = "null", na = "null")
  req_body_raw(req, charToRaw(enc2utf8(json)), "application/json")
}

perform <- function(req) {
  resp <- req_perform(req)
  body <- jsonlite::fromJSON(resp_body_string(resp, "UTF-8"))
  if (resp_is_error(resp)) stop(body$detail, call. = FALSE)
  body
}

dataset <- api("v1/datasets") |>
  req_url_query(target = arguments[2]) |>
  with_json(table) |>
  perform()
fit <- api("v1/fits") |>
  with_json(list(dataset = dataset$id, alpha = 0.5, l1_ratio = 1, standardize = TRUE)) |>
  perform()

# Each request is held until the fit ends, or for 30 seconds.
while (fit$status %in% c("queued", "running")) {
  fit <- api(paste0("v1/fits/", fit$id)) |> req_headers(Prefer = "wait=30") |> perform()
}
if (fit$status != "succeeded") stop(fit$status, ". ", fit$error$detail)

for (text in fit$result$warnings) warning(text)
model <- fit$result$model
coefficients <- setNames(as.numeric(model$coef$values), model$coef$names)
figures <- c("(intercept)" = model$intercept, coefficients, "KKT residual" = model$kkt_residual)
writeLines(sprintf("%s: %.15g", names(figures), figures))
