"""An example for each public name. The tests run them all."""

import re

DATA = """\
>>> rng = np.random.default_rng(0)
>>> A = rng.normal(size=(100, 8))
>>> b = 3 * A[:, 1] - 2 * A[:, 4] + rng.normal(size=100)
"""


def with_setup(example: str) -> str:
    """The example with the imports and the data that it uses."""
    if re.search(r"\b[Ab]\b", example):
        example = DATA + example
    modules = {"np.": "numpy as np", "ssnfit.": "ssnfit"}
    return "".join(f">>> import {m}\n" for use, m in modules.items() if use in example) + example


def _estimator(call: str, target: str, shown: str, output: str) -> dict[str, str]:
    name = call.partition("(")[0]
    return {
        name: f"""
        >>> from ssnfit.estimators import {name}
        >>> model = {call}.fit(A, {target})
        >>> print({shown})
        {output}"""
    }


_FOLDS_APART = """
    >>> options = {"alpha": [1, 0.1], "l1_ratio": 1}
    >>> scores = [ssnfit.score_fold(A, b, fold, cv=3, **options) for fold in range(3)]
    >>> path = ssnfit.combine_folds(ssnfit.fit_path(A, b, **options), scores, cv=3)
    >>> print(len(scores[0].errors), path.model.alpha)
    2 0.1"""
_SAMPLES_APART = """
    >>> path = ssnfit.fit_path(A, b, l1=100)
    >>> tally = ssnfit.tally_samples(A, b, (100, 0), range(10), l1=100, stability=10)
    >>> print(tally.indices, ssnfit.combine_tallies(path, [tally]).stability.frequency)
    (1, 4) [1. 1.]"""
_CROSS_VALIDATION = """
    >>> path = ssnfit.fit_path(A, b, l1=[200, 100, 10], cv=ssnfit.CV(folds=10, seed=1))
    >>> print(path.cv.best_index, path.model.l1)
    2 10.0"""
_SELECTION = """
    >>> path = ssnfit.fit_path(A, b, l1_ratio=1, select=ssnfit.Select("ebic"))
    >>> print(path.selection.rule, path.model.indices)
    ebic [1 4]"""
_STABILITY = """
    >>> model = ssnfit.fit(A, b, l1=100, stability=ssnfit.Subsampling(samples=20))
    >>> print(model.stability.indices, model.stability.frequency)
    [1 4] [1. 1.]"""
_PATH = """
    >>> path = ssnfit.fit_path(A, b, l1=[1000, 50])
    >>> print([point.nnz for point in path], path.converged)
    [0, 2] True"""
_TARGETS = """
    >>> fits = ssnfit.fit_targets(A, np.column_stack([b, -b]), l1=50)
    >>> print(fits.coef.shape, fits[1].indices)
    (2, 8) [1 4]"""
_SAVING = """
    >>> ssnfit.fit(A, b, l1=50).save("model.json")
    >>> model = ssnfit.load_model("model.json")
    >>> print(model.predict(A[:3]).shape, model.score(A, b).r_squared > 0.8)
    (3,) True"""
_EXPANSION = """
    >>> print(ssnfit.expand([[2, 3]], 2, True), ssnfit.expanded_size(2, 2, True))
    [[2. 3. 4. 6. 9.]] 5
    >>> ssnfit.expanded_names(["age", "dose"], 2, True, [2, 3])
    ['age^2', 'age*dose']
    >>> ssnfit.expanded_index(["age", "dose"], 2, True, "dose*age")
    3"""
_SUPPORT = "model.coef_.nonzero()[0]"

EXAMPLES = {
    "fit": """
        >>> model = ssnfit.fit(A, b, l1_ratio=1, standardize=True, cv={"rule": "1se"})
        >>> print(model.indices, model.values.round(), model.converged)
        [1 4] [ 3. -2.] True""",
    "Solution": """
        >>> model = ssnfit.fit(A, b, l1=50)
        >>> print(model.indices, model.converged, model.predict(A[:3]).shape)
        [1 4] True (3,)""",
    "Options": """
        >>> options: ssnfit.Options = {"l1": 50, "nonnegative": True}
        >>> print(ssnfit.fit(A, b, **options).indices)
        [1]""",
    "Grid": """
        >>> len(ssnfit.fit_path(A, b, path=ssnfit.Grid(points=20, min_ratio=0.01)))
        20""",
    "Step": """
        >>> steps = ssnfit.fit(A, b, l1=50, l2=1, method="dssn").trace
        >>> steps[-1].active
        2""",
    "InputError": """
        >>> try:
        ...     ssnfit.fit(A, b, l1=-1)
        ... except ssnfit.InputError as error:
        ...     print(error.field)
        l1""",
    "Finding": """
        >>> finding = ssnfit.Finding("Column id is a row number.", "example", ["id"])
        >>> print(finding, finding.columns)
        Column id is a row number. ('id',)""",
    "Convolution": """
        >>> blur = ssnfit.Convolution([0.2, 0.6, 0.2], 5)
        >>> print(ssnfit.fit(blur, [0, 2, 6, 2, 0], l2=1e-6, fit_intercept=False).coef[2].round())
        10.0""",
    "read_bed": """
        >>> import pathlib, tempfile
        >>> bed = pathlib.Path(tempfile.mkdtemp(), "cohort.bed")
        >>> _ = bed.write_bytes(bytes([0x6C, 0x1B, 0x01, 0b11100100]))
        >>> _ = bed.with_suffix(".bim").write_text("1 rs1 0 100 G A")
        >>> _ = bed.with_suffix(".fam").write_text(4 * "family sample 0 0 1 -9\\n")
        >>> print(ssnfit.read_bed(bed)[:].T)
        [[2. 1. 1. 0.]]""",
    "WarmStart": """
        >>> start = ssnfit.WarmStart(l1=60, l2=0, indices=[1, 4], values=[2.5, -1.5])
        >>> print(ssnfit.fit(A, b, l1=50, warm_start=start).indices)
        [1 4]""",
    "check": """
        >>> ssnfit.check(100, 8, l1=[10, 1], cv=5)
        2""",
    "choose_indices": """
        >>> ssnfit.choose_indices([9, 2.1, 2, 3], [0.2, 0.2, 0.2, 0.2])
        (2, 1)""",
    "count_folds": """
        >>> ssnfit.count_folds({"fold_ids": ["a", "a", "b", "c"]})
        3""",
    "make_folds": """
        >>> train, test = ssnfit.make_folds({"folds": 2, "scheme": "time"}, 6)[0]
        >>> print(train, test)
        [0 1] [2 3]""",
    "predict": """
        >>> print(ssnfit.predict([[1, 2], [3, 4]], indices=[1], values=[10], intercept=0.5))
        [20.5 40.5]""",
    "predict_many": """
        >>> print(ssnfit.predict_many([[1, 2]], coef=np.eye(2), intercepts=[0, 10]))
        [[ 1. 12.]]""",
    "strength_distance": """
        >>> round(ssnfit.strength_distance((10, 1), (1, 1)), 2)
        2.3""",
    "warm_up": """
        >>> ssnfit.warm_up()  # doctest: +SKIP""",
    **dict.fromkeys(("fit_path", "Path"), _PATH),
    **dict.fromkeys(("fit_targets", "TargetFits"), _TARGETS),
    **dict.fromkeys(("load_model", "FittedModel", "Scores"), _SAVING),
    **dict.fromkeys(("CV", "CrossValidation"), _CROSS_VALIDATION),
    **dict.fromkeys(("Select", "Selection"), _SELECTION),
    **dict.fromkeys(("Subsampling", "Stability"), _STABILITY),
    **dict.fromkeys(("score_fold", "combine_folds", "FoldScore"), _FOLDS_APART),
    **dict.fromkeys(("tally_samples", "combine_tallies", "Tally"), _SAMPLES_APART),
    **dict.fromkeys(("expand", "expanded_index", "expanded_names", "expanded_size"), _EXPANSION),
    **_estimator("Lasso(alpha=0.5)", "b", _SUPPORT, "[1 4]"),
    **_estimator("ElasticNet(alpha=0.5, l1_ratio=0.9)", "b", _SUPPORT, "[1 4]"),
    **_estimator('LassoCV(rule="1se")', "b", _SUPPORT, "[1 4]"),
    **_estimator("ElasticNetCV(l1_ratio=[0.1, 1.0])", "b", "model.l1_ratio_", "1.0"),
    **_estimator("Ridge(alpha=1)", "b", "model.coef_[[1, 4]].round()", "[ 3. -2.]"),
    **_estimator("RidgeCV([1, 100])", "b", "model.alpha_", "1.0"),
    **_estimator("LogisticRegression(C=1)", "b > 0", "model.predict_proba(A).shape", "(100, 2)"),
    **_estimator("LogisticRegressionCV(Cs=[0.001, 1])", "b > 0", "model.classes_", "[False  True]"),
    **_estimator(
        "LogisticElasticNet(0.1, l1_ratio=1)", "b > 0", "model.coef_.nonzero()[1]", "[1 4]"
    ),
    **_estimator(
        "PoissonElasticNet(0.3, l1_ratio=1)", "rng.poisson(np.exp(A[:, 1]))", _SUPPORT, "[1]"
    ),
    **_estimator("GammaElasticNet(0.3, l1_ratio=1)", "np.exp(A[:, 1])", _SUPPORT, "[1]"),
    **_estimator("TweedieElasticNet(0.3, l1_ratio=1)", "np.exp(A[:, 1])", _SUPPORT, "[1]"),
    **_estimator("CoxElasticNet(0.3, l1_ratio=1)", "np.exp(A[:, 1])", _SUPPORT, "[1]"),
    **_estimator("HuberElasticNet(0.2, l1_ratio=1, delta=2)", "b", _SUPPORT, "[1 4]"),
    **_estimator("QuantileElasticNet(0.15, l1_ratio=1)", "b", _SUPPORT, "[1 4]"),
}
