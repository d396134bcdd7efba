"""What the parameters and fields of the public names mean.

A name is explained by the first of these that has it: a property's docstring, `MEANINGS` for its
function or class, `SHARED`, and the option table. "Class.*" stands for the methods of a class.
"""

_NO_EFFECT = "Accepted as in scikit-learn, with no effect."
_CRITERION = "None unless `criteria` is set."

SHARED = {
    # The data
    "A": "The features, with a row for each sample: an array, a sparse matrix, a frame or a "
    "SciPy `LinearOperator`.",
    "b": "The target, with a value for each row.",
    "B": "The targets, with a column for each.",
    "X": "The features, with a row for each sample: an array, a sparse matrix or a frame.",
    "y": "The target, with a value for each row.",
    "sample_weight": "A weight for each row. A weight of 2 counts a row twice.",
    "n_samples": "The number of rows.",
    "n_features": "The number of features.",
    "n_targets": "The number of targets.",
    "degree": "The highest degree of the products of features.",
    "names": "The names of the features, before expansion.",
    "classes": "The target's classes, if it has any. Of two, the event is the last.",
    # A model
    "indices": "The positions of the nonzero coefficients, counted from 0.",
    "values": "The nonzero coefficients, in the data's units.",
    "intercept": "The constant term. Under the multinomial loss, there is one for each class.",
    "times": "For a model of survival, the times at which to give its probability.",
    "loss": "The name of the loss.",
    "polynomial_degree": "The highest degree of the products of features that the model uses.",
    "feature_names": "The names of the features before any expansion, or None.",
    "origin": "What the fit was given, which `save` records.",
    "converged": "Whether every fit in it is proved optimal.",
    "warnings": "What may make the result wrong, in sentences.",
    "notices": "Remarks that ask for no action.",
    "selection": "The `Selection`, if the fit had `select`.",
    "stability": "The `Stability` of the model, if the fit had `stability`.",
    # Predicting
    "type": '`"mean"`, `"link"` for the linear predictor, or `"class"` for the likeliest class.',
    "match_levels": "Whether a value such as `Male` is taken for the fitted `male`.",
    "keep": "Columns of the table to select beside the prediction.",
    "path": "The name of the file.",
    # The estimators
    "rule": '`"min"` takes the least error, and `"1se"` the strongest penalty within one '
    "standard error of it.",
    "positive": "Keep every coefficient at or above zero.",
    "n_jobs": "The most threads. -1 means one for each core, and None leaves it to BLAS's limit.",
    "class_weight": 'A mapping from class to weight, or `"balanced"` to give each the same total.',
}

# For the public names whose source has no docstring.
SUMMARIES = {
    "FoldScore": "What one fold of a cross-validation found at each point of the path.",
    "count_folds": "The number of folds that `cv` states.",
    "expanded_size": "The number of columns that `expand` gives.",
}
# Members that serve the other packages, and are not meant for users.
UNLISTED = {"filter", "predict_coded", "require_type", "reworded", "score_coded"}

_RESULTS = {
    "Solution": {
        "index": "Its place on the path, or among the targets, counted from 0.",
        "l1": "The strength of the l1 penalty.",
        "l2": "The strength of the l2 penalty.",
        "alpha": "The two strengths together, for each unit of weight, as in scikit-learn.",
        "l1_ratio": "The share of `alpha` that goes to the l1 penalty.",
        "nnz": "The number of coefficients that are not exactly zero.",
        "objective": "The loss plus the penalties.",
        "method": "The Newton method that solved it.",
        "iterations": "The number of Newton steps.",
        "seconds": "The time that solving took.",
        "kkt_residual": "How far it is from meeting the Karush-Kuhn-Tucker (KKT) conditions, which "
        "hold only at an optimum. It has the data's units.",
        "kkt_relative": "The largest violation of those conditions, free of units.",
        "duality_gap": "A bound on how far the objective is above its minimum, or None.",
        "converged": "Whether `kkt_relative` is at most `tol`, and the objective is proved to be "
        "within a relative 1e-6 of its minimum, or as near as rounding allows. With `max_gap`, "
        "whether the duality gap is at most that share of the objective.",
        "delta": "The `delta` that the huber loss had, or None.",
        "baseline_hazard": "For the cox loss, the cumulative hazard of each stratum.",
        "route": "What really solved the point. docs/method.md lists the routes.",
        "warm_start": 'Where solving started: `"none"`, `"path"` or `"cache"`.',
        "r_squared": "For squared error, the share of the target's variance that is explained.",
        "degrees_of_freedom": f"The effective number of parameters. {_CRITERION}",
        "degrees_of_freedom_error": "The standard error of `degrees_of_freedom`, where a large "
        "active set makes that an estimate. None where it is exact.",
        "aic": f"Akaike's information criterion. {_CRITERION}",
        "bic": f"The Bayesian information criterion. {_CRITERION}",
        "ebic": f"The extended BIC, which allows for many features. {_CRITERION}",
        "loo_error": "The approximate leave-one-out error. None unless `leave_one_out` is set.",
        "certificate_scope": '`"all"`, or `"support"` if it is proved optimal only given which '
        "coefficients may be nonzero.",
        "deviance": "For a likelihood, twice the log likelihood that a perfect fit would gain.",
        "deviance_explained": "The share of the deviance that the features remove.",
        "multipliers": "For each entry of `constraints`, an array with a number for each row: how "
        "fast the objective would fall as that row's limit rose. It is 0 where no limit binds.",
        "cv_error": "The held-out error, where each of several targets chose its own strength.",
        "n_features": "The number of coefficients, after any expansion.",
        "fit_intercept": "Whether the model has an intercept.",
        "coef": "All the coefficients, zeros included.",
        "trace": "A `Step` for each Newton iteration.",
    },
    "Step": {
        "residual": "The subproblem's `kkt_relative` at the end of the full step.",
        "step": "The share of the full step that was taken.",
        "active": "The number of coefficients that the step was free to move.",
    },
    "Path": {
        "points": "A `Solution` for each pair of strengths. Indexing the path gives them too.",
        "cv": "The `CrossValidation`, if the fit had `cv`.",
        "unit_warnings": "Each warning about the data's units, and whether it holds at each point.",
        "n_ratios": "The number of values of `l1_ratio`. Their paths follow one another.",
        "diagnosis": "What the checks of the model found. `findings` includes it.",
    },
    "TargetFits": {
        "fields": "An array for each of `POINT_FIELDS`, with an entry for each target. NaN stands "
        "for None.",
        "selection": "With `select`, the `Selection` of a typical target.",
    },
    "CrossValidation": {
        "mean_error": "The mean held-out error at each point.",
        "standard_error": "The standard error of that mean.",
        "best_index": "The point with the least error.",
        "one_se_index": "The most penalized point within one standard error of the least.",
        "rule": 'Which of those two is the model: `"min"` or `"1se"`.',
        "folds": "The number of folds.",
        "converged": "Whether every point of every fold is proved optimal.",
        "warnings": "Warnings about the choice.",
        "measure": "What `mean_error` holds. Of `auc` and `concordance`, more is better.",
        "error_rate": "For classes, the share of held-out rows that each point gets wrong.",
        "auc": "For two classes, the held-out area under the ROC curve at each point.",
    },
    "Selection": {
        "rule": "The name of the rule.",
        "l1": "The l1 strengths that were tried.",
        "l2": "The l2 strengths that were tried.",
        "values": "At each of them, the rule's criterion, the L-curve's curvature or the residual "
        "sum of squares.",
        "residual_norm": "At each, the size of the residuals.",
        "penalty_norm": "At each, the size of what is penalized.",
        "index": "The model's place on the path, or the target whose curve this is.",
        "met": "False if the goal was missed, or if the best value is at an end of the curve.",
        "chosen": "The place of the choice in those lists.",
        "goal": "The residual sum of squares that the noise or misfit rule asks for.",
    },
    "Stability": {
        "indices": "The positions of those features.",
        "names": "Their names, or None.",
        "frequency": "The share of the half-samples that selected each.",
        "samples": "The number of half-samples.",
        "converged": "Whether the fit on every half-sample is proved optimal.",
    },
    "FoldScore": {
        "errors": "The mean held-out error at each point.",
        "pair_shares": "For two classes, the product of their shares of the held-out weight.",
        "weight": "The total weight of the held-out rows.",
        "strengths": "The sum of the two strengths at each point of the full fit, if it is known.",
        "error_rates": "For classes, the share of held-out rows that each point gets wrong.",
        "absolute_errors": "The mean absolute error at each point, if that is `cv.measure`.",
        "concordances": "For times, the share of comparable pairs that each point puts in order.",
        "aucs": "For two classes, the area under the ROC curve at each point.",
    },
    "Tally": {
        "samples": "The numbers of the half-samples.",
        "strengths": "The model's l1 and l2.",
        "indices": "The features that any of them selected.",
        "counts": "How many of them selected each.",
    },
    "Path.*": {"axes": "One or two matplotlib axes to draw on."},
    "FittedModel": {
        "link": 'What turns a mean into the linear predictor: `"identity"`, `"log"`, `"logit"` or '
        '`"softmax"`.',
        "coefficients": "A sparse matrix with a row for each output.",
        "intercepts": "The intercept of each output.",
        "n_inputs": "The number of features before any expansion.",
        "target_names": "The names of the targets, or None.",
        "has_many_targets": "Whether a prediction has a column for each target.",
        "fit_intercept": "Whether the model has an intercept.",
        "coding": "How the columns of a table become features.",
        "fill_values": "The median of each feature, which fills its gaps, or None.",
        "loss_options": "The options of the loss, such as its `quantile`.",
        "baseline_hazard": "For a model of survival, the cumulative hazard of each stratum.",
        "spec": "The options of the fit, for the record.",
        "certificate": "The figures of the fit, for the record.",
    },
    "Scores": {
        "n_samples": "The number of rows that were scored.",
        "rmse": "The root mean squared error.",
        "mae": "The mean absolute error.",
        "r_squared": "The share of the target's variance that is explained.",
        "deviance": "For a likelihood, twice the log likelihood that a perfect fit would gain.",
        "mean_deviance": "The deviance for each unit of weight.",
        "deviance_explained": "The share of the deviance that the features remove.",
        "auc": "For classes, the area under the ROC curve.",
        "error_rate": "The share of the rows whose class is predicted wrongly.",
        "classes": "The classes, in the order that `confusion` has them.",
        "confusion": "A row for each true class, with its count of each predicted class.",
        "calibration": "The predicted and the observed share of a class, in bins of probability.",
        "roc": "The corners of the ROC curve.",
        "targets": "With several targets, the scores of each. The other figures are their means.",
    },
    "FittedModel.*": {
        "output": "The place of the class or target, counted from 0.",
        "strata": "For a model of survival, the stratum of each row.",
        "status": "For a model of survival, 1 for each event and 0 for each censored row.",
    },
    "Finding": {
        "message": "The text for a person.",
        "code": "A short name for the kind of finding. It is an attribute, as are the next two.",
        "columns": "The table's columns that it is about.",
        "is_notice": "True if it asks for no action.",
    },
    "InputError": {
        "field": "The argument or option at fault, which is also an attribute.",
        "message": "What is wrong with it.",
    },
}

_CALLS = {
    "Convolution": {
        "kernel": "The point spread function, with an axis for each of the image's.",
        "shape": "The shape of the image.",
        "boundary": "What lies beyond the image's edges.",
    },
    "read_bed": {"path": "The .bed file."},
    "WarmStart": {"l1": "The l1 strength that they solved.", "l2": "The l2 strength."},
    "choose_indices": {
        "mean_error": "The held-out error at each point, the strongest penalty first.",
        "standard_error": "Its standard error at each point.",
    },
    "combine_folds": {
        "path": "The path that was fitted on all the rows.",
        "scores": "What `score_fold` gave for each fold.",
    },
    "combine_tallies": {
        "path": "The path whose model was refitted.",
        "tallies": "What `tally_samples` gave.",
    },
    "expanded_index": {"name": 'A product of features, such as `"age^2*dose"`.'},
    "expanded_names": {"indices": "The columns of the expanded matrix to name."},
    "make_folds": {"classes": "The class of each row."},
    "predict_many": {
        "coef": "A sparse matrix with a row of coefficients for each model.",
        "intercepts": "The intercept of each model.",
    },
    "score_fold": {"fold": "The fold to hold out, counted from 0."},
    "strength_distance": {"first": "A pair (l1, l2).", "second": "Another pair."},
    "tally_samples": {
        "strengths": "The model's l1 and l2.",
        "samples": "The half-samples to fit, counted from 0.",
    },
}

# An estimator has the entries of all its bases.
_ESTIMATORS = {
    "LinearModel": {
        "max_iter": "The most Newton steps for each subproblem.",
        "coef_": "The coefficients. For classes or several targets, they are the rows of a matrix.",
        "intercept_": "The constant term.",
        "n_iter_": "The number of Newton steps, or 1 if none was needed.",
        "kkt_relative_": "The largest violation of optimality, free of units.",
        "n_features_in_": "The number of features.",
        "feature_names_in_": "Their names, if X was a frame.",
    },
    "LinearModel.*": {
        "groups": "A label for each row. Rows that share one are held out together.",
        "check_input": _NO_EFFECT,
    },
    "_AtOneStrength": {
        "alpha": "The strength of the penalty on half the mean squared error.",
        "warm_start": _NO_EFFECT,
        "sparse_coef_": "`coef_` as a sparse matrix.",
    },
    "_Sparse": dict.fromkeys(("precompute", "copy_X", "random_state", "selection"), _NO_EFFECT)
    | {"dual_gap_": "A bound on how far the mean objective is above its minimum."},
    "ElasticNet": {"l1_ratio": "The share of `alpha` that goes to the l1 penalty."},
    "_CrossValidated": {
        "alphas": "The strengths to try, or how many to take on a logarithmic grid.",
        "eps": "The weakest strength of that grid over the strongest.",
        "cv": "A number of folds, which are not shuffled, a splitter or a list of splits.",
        "verbose": _NO_EFFECT,
        "alphas_": "The strengths that were tried, the strongest first.",
        "mse_path_": "The held-out mean squared error for each ratio, strength and split.",
        "mean_error_": "Its mean over the splits, at the chosen ratio.",
        "standard_error_": "The standard error of that mean.",
        "alpha_": "The strength of the fitted model.",
        "l1_ratio_": "The ratio of the fitted model.",
    },
    "ElasticNetCV": {"l1_ratio": "The l1 share of the penalty, or a list to choose from."},
    "Ridge": {
        "alpha": "The penalty's strength on the sum of squared errors, or one for each target.",
        **dict.fromkeys(("copy_X", "solver", "random_state"), _NO_EFFECT),
        "solver_": 'Always `"ssnfit"`.',
    },
    "RidgeCV": {
        "alphas": "The strengths to try.",
        "cv": "A number of folds, a splitter or a list of splits. None leaves out each row.",
        "scoring": "A scorer or its name. None means squared error, or R² on the splits of `cv`.",
        "store_cv_results": "Keep `cv_results_`.",
        "alpha_per_target": "Let each target choose its own strength.",
        "gcv_mode": _NO_EFFECT,
        "alpha_": "The strength of the fitted model.",
        "best_score_": "Its held-out score.",
        "cv_results_": "Each left-out row's squared error, or with `scoring` its prediction.",
    },
    "Classifier": {"classes_": "The classes, sorted."},
    "_Logistic": {
        "penalty": '`"l1"`, `"l2"` or None overrules the ratio, and `"elasticnet"` keeps it.',
        "solver": '`"liblinear"` penalizes the intercept. Any other name has no effect.',
        "intercept_scaling": 'With `"liblinear"`, the constant whose coefficient is penalized.',
        **dict.fromkeys(("dual", "random_state", "verbose"), _NO_EFFECT),
    },
    "LogisticRegression": {
        "C": "The inverse of the penalty's strength. Infinity means no penalty.",
        "l1_ratio": "The l1 share of the penalty.",
        "warm_start": _NO_EFFECT,
    },
    "LogisticRegressionCV": {
        "Cs": "The values of C to try, or how many to take from 1e-4 to 1e4.",
        "l1_ratios": "The l1 shares of the penalty to try. None means 0.",
        "cv": "A number of stratified folds, a splitter or a list of splits. None means 5.",
        "scoring": "A scorer or its name. None means accuracy.",
        "refit": "Fit all the rows at the best C. If false, average the splits' best models.",
        "use_legacy_attributes": "Arrange the attributes by class, as scikit-learn 1.9 does.",
        "Cs_": "The values of C that were tried.",
        "l1_ratios_": "The ratios that were tried.",
        "C_": "The chosen C.",
        "l1_ratio_": "The ratio of the fitted model.",
        "scores_": "The held-out score for each split, ratio and C.",
        "coefs_paths_": "The coefficients for each, with the intercept last.",
    },
    "HuberElasticNet": {"delta_": "The residual beyond which the loss was linear."},
    "_Likelihood": {
        "alpha": "The strength of the penalty on the mean loss. With None, `cv` chooses it.",
        "l1_ratio": "The l1 share of the penalty, or a list to choose from.",
        "cv": "A number of shuffled folds, a splitter or a list of splits.",
        "random_state": "The seed of that shuffle. None means 0.",
        "alpha_": "The strength of the fitted model.",
        "l1_ratio_": "The ratio of the fitted model.",
    },
}
MEANINGS = _RESULTS | _CALLS | _ESTIMATORS
