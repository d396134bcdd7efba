# Times R's glmnet on request. serve.py describes the protocol and problem.py the files.
suppressPackageStartupMessages({
  library(glmnet)
  library(jsonlite)
})
glmnet.control(fdev = 0, devmax = 1) # no early end to a path
LEAD_IN_POINTS <- 8

read_problem <- function(folder) {
  problem <- fromJSON(file.path(folder, "index.json"))
  for (name in names(problem$arrays)) {
    entry <- problem$arrays[[name]]
    kind <- if (entry$type == "int32") "integer" else "double"
    problem[[name]] <- readBin(file.path(folder, name), kind, prod(entry$shape))
  }
  if (is.null(problem[["A"]])) {
    problem$A <- new("dgCMatrix",
      x = problem$data, i = problem$indices, p = problem$indptr, Dim = problem$shape
    )
  } else {
    dim(problem$A) <- problem$shape
    if (!problem$fit_intercept) {
      # glmnet drops constant columns. Flipping the signs of rows hides them and changes no answer.
      set.seed(0)
      signs <- sample(c(-1, 1), length(problem$b), replace = TRUE)
      problem$A <- problem$A * signs
      problem$b <- problem$b * signs
    }
  }
  problem
}

write_answer <- function(answer, folder) {
  coef <- as(answer$coef, "CsparseMatrix")
  arrays <- list(data = coef@x, indices = coef@i, indptr = coef@p, intercepts = answer$intercepts)
  arrays$cv_error <- answer$cv_error
  dir.create(folder, showWarnings = FALSE)
  index <- list()
  for (name in names(arrays)) {
    values <- as.vector(arrays[[name]])
    writeBin(values, file.path(folder, name))
    kind <- if (is.integer(values)) "int32" else "float64"
    index[[name]] <- list(type = unbox(kind), shape = length(values))
  }
  write_json(list(arrays = index, shape = dim(coef)), file.path(folder, "index.json"))
}

fit_path <- function(A, b, problem, tolerance) {
  # glmnet divides its ridge weight by the spread of b, so that is multiplied in here.
  spread <- sqrt(mean((if (problem$fit_intercept) b - mean(b) else b)^2))
  lambda <- (problem$l1 + spread * problem$l2) / length(problem$b)
  alpha <- problem$l1[1] / (problem$l1[1] + spread * problem$l2[1])
  wanted <- length(lambda)
  if (wanted == 1) {
    # Its screening rules need a path, and reach one small strength sooner along one.
    largest <- max(abs(crossprod(A, b))) / (length(b) * alpha)
    lambda <- exp(seq(log(largest), log(lambda), length.out = LEAD_IN_POINTS))
  }
  fit <- glmnet(A, b,
    alpha = alpha, lambda = lambda, thresh = tolerance, maxit = 1e9,
    standardize = FALSE, intercept = problem$fit_intercept,
    pmax = min(ncol(A), 30000), # it allocates this many coefficients for each point
    lower.limits = if (problem$nonnegative) 0 else -Inf,
    type.gaussian = if (is.matrix(A) && nrow(A) > ncol(A)) "covariance" else "naive"
  )
  keep <- tail(seq_along(fit$lambda), wanted)
  list(coef = fit$beta[, keep, drop = FALSE], intercepts = fit$a0[keep])
}

# cv.glmnet would keep one alpha for all folds, which is another problem in each of them.
solve_problem <- function(problem, tolerance) {
  answer <- fit_path(problem$A, problem$b, problem, tolerance)
  squares <- 0
  for (fold in unique(problem$fold_ids)) {
    held <- problem$fold_ids == fold
    model <- fit_path(problem$A[!held, ], problem$b[!held], problem, tolerance)
    fitted <- as.matrix(problem$A[held, , drop = FALSE] %*% model$coef)
    squares <- squares + colSums((sweep(fitted, 2, model$intercepts, "+") - problem$b[held])^2)
    answer$cv_error <- squares / length(problem$b)
  }
  answer
}

run <- function(problem, request) {
  seconds <- numeric(request$runs)
  for (k in seq_len(request$runs)) {
    start <- Sys.time()
    answer <- solve_problem(problem, request$tolerance)
    seconds[k] <- as.numeric(Sys.time() - start, units = "secs")
  }
  write_answer(answer, request$answer)
  list(seconds = I(seconds))
}

run_in_fork <- function(problem, request) {
  fork <- parallel::mcparallel(run(problem, request))
  outcome <- parallel::mccollect(fork, wait = FALSE, timeout = request$limit * request$runs)
  if (is.null(outcome)) {
    tools::pskill(fork$pid, tools::SIGKILL)
    suppressWarnings(parallel::mccollect(fork))
    return(list(timeout = TRUE))
  }
  if (is.list(outcome[[1]])) outcome[[1]] else list(error = paste("R:", outcome[[1]]))
}

reply <- function(message) {
  cat(toJSON(message, auto_unbox = TRUE, digits = NA), "\n")
  flush(stdout())
}

warm_up <- list(b = rnorm(30), l1 = c(2, 1), l2 = c(2, 1), fold_ids = rep(1:3, 10))
warm_up[c("fit_intercept", "nonnegative")] <- list(TRUE, FALSE)
for (A in list(matrix(rnorm(1800), 30), Matrix::rsparsematrix(30, 60, 0.3))) {
  solve_problem(c(warm_up, list(A = A)), 1e-7)
}
reply(list(version = as.character(packageVersion("glmnet"))))

requests <- file("stdin", open = "r")
loaded <- ""
while (length(line <- readLines(requests, n = 1)) > 0) {
  request <- fromJSON(line)
  if (request$problem != loaded) {
    problem <- read_problem(loaded <- request$problem)
    gc()
  }
  reply(run_in_fork(problem, request))
}
