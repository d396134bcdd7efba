"""Runs queued tasks in this process, through the same code as a compute process."""

from ssnfit import solver
from ssnfit.schema.records import FitError
from ssnfit.schema.spec import FitSpec
from ssnfit.store.fit_input import solver_options
from ssnfit.store.labels import Labels
from ssnfit.worker.execution import execute
from ssnfit.worker.messages import Failed, Finished, Split
from tests.store.samples import OWNER, claim_next, queued_ids, submit


def drain(store):
    """Returns the number of tasks run."""
    count = 0
    while queued_ids(store):
        attempt, task, packed_spec = claim_next(store)
        match execute(store, task, packed_spec, lambda done: None):
            case Finished() as end, output:
                store.tasks.finish(attempt, output, end.done, end.seconds, end.cache, end.figures)
            case Split() as split, draft:
                store.tasks.split(attempt, split.parts, draft, split.done, split.cache)
            case Failed(code=code, detail=detail), _:
                store.tasks.fail(attempt, FitError(code=code, detail=detail))
        count += 1
    return count


def submit_checked(store, data, owner=OWNER, **spec):
    options = solver_options(Labels.of(data), FitSpec(**spec))
    points = solver.check(data.n_samples, data.n_features, data.n_targets, **options)
    return submit(store, data, owner, points=points, **spec)


def fit(store, data, owner=OWNER, **spec):
    fit_id = submit_checked(store, data, owner, **spec)
    drain(store)
    return store.fits.result(owner, fit_id)


def without_times(record):
    """A result or a target as plain data, less what differs from run to run."""
    plain = record.model_dump() if hasattr(record, "model_dump") else record
    if isinstance(plain, dict):
        return {name: without_times(value) for name, value in plain.items() if name != "seconds"}
    return [without_times(item) for item in plain] if isinstance(plain, list) else plain
