"""Exact sparse regression by semismooth Newton methods. docs/method.md explains how."""

from ssnfit.options import CV, Grid, Select, Subsampling
from ssnfit.reference.docstrings import document
from ssnfit.solver.api import check, warm_up
from ssnfit.solver.base.errors import InputError
from ssnfit.solver.base.findings import Finding
from ssnfit.solver.fitted.loading import load_model
from ssnfit.solver.fitted.model import FittedModel
from ssnfit.solver.fitted.prediction import predict, predict_many
from ssnfit.solver.fitted.scores import Scores
from ssnfit.solver.library import TargetFits, fit, fit_path, fit_targets, score_fold, tally_samples
from ssnfit.solver.model.matrices.convolution import Convolution
from ssnfit.solver.model.matrices.genotypes import read_bed
from ssnfit.solver.model.matrices.polynomial import (
    expand,
    expanded_index,
    expanded_names,
    expanded_size,
)
from ssnfit.solver.model.warm_start import WarmStart, strength_distance
from ssnfit.solver.options import OPTIONS, Options
from ssnfit.solver.results.choices import CrossValidation, Selection, Stability
from ssnfit.solver.results.solution import POINT_FIELDS, Path, Solution, Step
from ssnfit.solver.selection.cross_validation import FoldScore, choose_indices, combine_folds
from ssnfit.solver.selection.folds import count_folds, make_folds
from ssnfit.solver.selection.stability import Tally, combine_tallies

__all__ = [
    "CV",
    "POINT_FIELDS",
    "Convolution",
    "CrossValidation",
    "Finding",
    "FittedModel",
    "FoldScore",
    "Grid",
    "InputError",
    "Options",
    "Path",
    "Scores",
    "Select",
    "Selection",
    "Solution",
    "Stability",
    "Step",
    "Subsampling",
    "Tally",
    "TargetFits",
    "WarmStart",
    "check",
    "choose_indices",
    "combine_folds",
    "combine_tallies",
    "count_folds",
    "expand",
    "expanded_index",
    "expanded_names",
    "expanded_size",
    "fit",
    "fit_path",
    "fit_targets",
    "load_model",
    "make_folds",
    "predict",
    "predict_many",
    "read_bed",
    "score_fold",
    "strength_distance",
    "tally_samples",
    "warm_up",
]

document([globals()[name] for name in __all__], OPTIONS)
