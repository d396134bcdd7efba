"""Whether to split a fit into parts that several workers run at once, and how.

Folds or targets make a first round of parts. Half-samples need the model's strengths, so they make
a round of their own once the model is fitted.
"""

from ssnfit import solver
from ssnfit.schema.spec import FitSpec
from ssnfit.solver.model.losses.registry import loss_named
from ssnfit.store.dataset import Floats
from ssnfit.store.sizing import COLD_START, Units, count_work
from ssnfit.store.tasks import Task

_PARTS_PER_WORKER = 4  # evens out the load, and a crash loses less
_MOST_PARTS = 256


def count_parts(task: Task, spec: FitSpec, units: Units, least_work: int) -> int:
    """0 keeps the fit whole: parts would repeat the work that folds or targets share."""
    if spec.shared_support and units.targets > 1:  # they are one problem
        return 0
    if not _is_worth_splitting(task, spec, units.models, least_work):
        return 0
    if units.targets > 1:
        has_list = spec.select is not None and isinstance(spec.select.sd, list)
        return 0 if has_list else _in_batches(task, units.targets)  # its length says what it is for
    return min(units.folds, _MOST_PARTS) if units.folds > 1 else 0


def count_sample_parts(task: Task, spec: FitSpec, units: Units, least_work: int) -> int:
    is_worth = _is_worth_splitting(task, spec, units.samples * COLD_START, least_work)
    return _in_batches(task, units.samples) if is_worth and units.samples > 1 else 0


def reads_alike(targets: Floats, loss: str, parts: int) -> bool:
    """Whether each part's targets mean by themselves what they mean among all.

    A part whose targets are all of one class, or hold no counts, would be refused.
    """

    def classes_of(columns: range) -> object:
        chosen = targets[:, columns.start : columns.stop]
        return loss_named(loss).read_target(chosen, len(targets), 2, {})[1]

    count = targets.shape[1]
    try:
        whole = classes_of(range(count))
        return all(classes_of(share(count, part, parts)) == whole for part in range(parts))
    except solver.InputError:
        return False


def share(count: int, part: int, parts: int) -> range:
    """The folds, targets or half-samples of one part."""
    return range(count * part // parts, count * (part + 1) // parts)


def _is_worth_splitting(task: Task, spec: FitSpec, solves: int, least_work: int) -> bool:
    return task.live_workers > 1 and count_work(task.dataset.info, spec, solves) >= least_work


def _in_batches(task: Task, count: int) -> int:
    return min(count, _PARTS_PER_WORKER * task.live_workers, _MOST_PARTS)
