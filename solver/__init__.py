"""Exact sparse regression by semismooth Newton methods. docs/method.md explains how."""

from solver.api import check, fit, fit_path, fit_targets, score_fold, warm_up
from solver.cross_validation import FoldScore, choose_indices, combine_folds
from solver.errors import InputError
from solver.folds import count_folds, make_folds
from solver.options import CV, Grid, Options
from solver.polynomial import expand, expanded_index, expanded_names, expanded_size
from solver.prediction import predict, predict_many
from solver.results import TargetFits
from solver.solution import POINT_FIELDS, CrossValidation, Path, Solution, Step
from solver.warm_start import WarmStart, strength_distance

__all__ = [
    "CV",
    "POINT_FIELDS",
    "CrossValidation",
    "FoldScore",
    "Grid",
    "InputError",
    "Options",
    "Path",
    "Solution",
    "Step",
    "TargetFits",
    "WarmStart",
    "check",
    "choose_indices",
    "combine_folds",
    "count_folds",
    "expand",
    "expanded_index",
    "expanded_names",
    "expanded_size",
    "fit",
    "fit_path",
    "fit_targets",
    "make_folds",
    "predict",
    "predict_many",
    "score_fold",
    "strength_distance",
    "warm_up",
]
