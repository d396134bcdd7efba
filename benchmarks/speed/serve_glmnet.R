# Times R's glmnet on request. serve.py describes the protocol and problem.py the files.
suppressPackageStartupMessages({
  library(glmnet)
  library(jsonlite)
})
LEAD_IN_POINTS <- 8
FAMILIES <- c(squared = "gaussian", logistic = "binomial", poisson = "poisson")
OTHER_FAMILIES <- c(multinomial = "multinomial", cox = "cox")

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
  arrays$points <- answer$points
  arrays$strengths <- answer$strengths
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

# The arguments of glmnet that state the problem on these rows.
statement <- function(A, b, problem) {
  # glmnet divides its ridge weight by the spread of b, so that is multiplied in here.
  spread <- sqrt(mean((if (problem$fit_intercept) b - mean(b) else b)^2))
  strength <- problem$l1 + (if (problem$loss == "squared") spread else 1) * problem$l2
  list(
    family = FAMILIES[[problem$loss]],
    x = A, y = b, alpha = problem$l1[1] / strength[1], lambda = strength / length(problem$b),
    standardize = problem$standardize, intercept = problem$fit_intercept,
    lower.limits = if (problem$nonnegative) 0 else -Inf
  )
}

# Passes names, not values: glmnet keeps its call, and cv.glmnet copies it.
call_with <- function(routine, arguments) {
  do.call(routine, sapply(names(arguments), as.name), envir = list2env(arguments))
}

answer_at <- function(fit, keep, points, wanted) {
  list(
    coef = fit$beta[, keep, drop = FALSE], intercepts = fit$a0[keep],
    points = if (length(points) < wanted) points - 1L
  )
}

# As its users call it: it lays out its own grid, and may end the path early.
as_usual <- function(problem) {
  arguments <- statement(problem$A, problem$b, problem)
  grid <- arguments$lambda
  arguments$lambda <- NULL
  arguments$foldid <- if (!is.null(problem$fold_ids)) problem$fold_ids + 1L
  fit <- call_with(if (is.null(arguments$foldid)) glmnet else cv.glmnet, arguments)
  if (!is.null(arguments$foldid)) fit <- fit$glmnet.fit
  points <- seq_along(fit$lambda)
  if (max(abs(fit$lambda / grid[points] - 1)) > 1e-6) stop("its grid is not the problem's")
  # It solves its first point at an infinite strength, which for ridge is another problem.
  if (arguments$alpha == 0) points <- points[-1]
  answer_at(fit, points, points, length(grid))
}

# The call that people make, on given folds.
default_model <- function(problem) {
  is_cox <- problem$loss == "cox"
  y <- if (is_cox) survival::Surv(problem$b, problem$status) else problem$b
  fit <- call_with(cv.glmnet, list(
    x = problem$A, y = y, family = c(FAMILIES, OTHER_FAMILIES)[[problem$loss]],
    alpha = problem$own_path_ratio, foldid = problem$fold_ids + 1L, lambda = problem$glmnet_grid
  ))
  # A multinomial model has a column for each class, whose first entry is the intercept.
  chosen <- do.call(cbind, c(coef(fit, s = "lambda.min")))
  if (is_cox) chosen <- rbind(0, chosen)
  list(
    coef = chosen[-1, , drop = FALSE], intercepts = chosen[1, ], strengths = fit$lambda,
    cv_error = fit$cvm * if (is_cox) mean(problem$status) else 1 # for each row, not each event
  )
}

fit_path <- function(A, b, problem, tolerance) {
  arguments <- statement(A, b, problem)
  wanted <- length(arguments$lambda)
  if (wanted == 1) {
    # Its screening rules need a path, and reach one small strength sooner along one.
    largest <- max(abs(crossprod(A, b))) / (length(b) * arguments$alpha)
    arguments$lambda <- exp(seq(log(largest), log(arguments$lambda), length.out = LEAD_IN_POINTS))
  }
  arguments$pmax <- min(ncol(A), 30000) # it allocates this many coefficients for each point
  arguments$type.gaussian <- if (is.matrix(A) && nrow(A) > ncol(A)) "covariance" else "naive"
  if (!is.null(tolerance)) arguments[c("thresh", "maxit")] <- list(tolerance, 1e9)
  fit <- call_with(glmnet, arguments)
  keep <- tail(seq_along(fit$lambda), wanted)
  # Only its default cap on iterations may cut the path short.
  answer_at(fit, keep, seq_along(keep), if (is.null(tolerance)) wanted else 0)
}

solve_problem <- function(problem, tolerance) {
  if (!is.null(problem$own_path_ratio)) {
    return(default_model(problem))
  }
  if (is.null(tolerance) && problem$on_glmnet_grid) {
    return(as_usual(problem))
  }
  # cv.glmnet would keep one alpha for all folds, which is another problem in each of them.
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
  seconds <- numeric()
  repeat {
    start <- Sys.time()
    answer <- solve_problem(problem, request$tolerance)
    seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
    enough <- if (length(seconds) < request$runs) request$most_seconds else request$least_seconds
    if (sum(seconds) >= enough) break
  }
  write_answer(answer, request$answer)
  list(seconds = I(seconds))
}

run_in_fork <- function(problem, request) {
  fork <- parallel::mcparallel(run(problem, request))
  wait <- request$limit + request$most_seconds # which leaves time for repeats and the answer
  outcome <- parallel::mccollect(fork, wait = FALSE, timeout = wait)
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
warm_up[c("fit_intercept", "standardize", "nonnegative")] <- list(TRUE, TRUE, FALSE)
for (A in list(matrix(rnorm(1800), 30), Matrix::rsparsematrix(30, 60, 0.3))) {
  solve_problem(c(warm_up, list(A = A, loss = "squared")), 1e-7)
  for (family in FAMILIES[-1]) glmnet(A, rep(0:1, 15), family, nlambda = 3)
  cv.glmnet(A, warm_up$b, nfolds = 3)
}
for (family in OTHER_FAMILIES) {
  classes <- rep(0:1, 15)
  y <- if (family == "cox") survival::Surv(1:30, classes) else classes
  cv.glmnet(matrix(rnorm(90), 30), y, family = family, foldid = warm_up$fold_ids, nlambda = 5)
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
