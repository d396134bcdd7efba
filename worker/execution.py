"""Runs one task in the compute process: a fit, a part of one, their joining, or a prediction."""

import contextlib
import logging
import time
from collections.abc import Callable
from functools import cached_property
from typing import Literal

from ssnfit import solver
from ssnfit.schema.records import ErrorCode
from ssnfit.solver.model.matrices.scanned import Scanned
from ssnfit.solver.path.pooled import most_in_step
from ssnfit.store.blobs import disk_errors
from ssnfit.store.bundle import Bundle
from ssnfit.store.compaction import COPIES_OF_COMPACT
from ssnfit.store.database import patiently
from ssnfit.store.errors import Misconfigured, NotFound, StorageFull, StoreError, Unreadable
from ssnfit.store.fits import read_spec
from ssnfit.store.headlines import figures_of
from ssnfit.store.memory_advice import advise_on_memory
from ssnfit.store.result_format import encode_path
from ssnfit.store.results import FitResult
from ssnfit.store.service import Store
from ssnfit.store.sizing import Units
from ssnfit.store.tasks import PredictionTask, Task
from ssnfit.worker import part_outputs
from ssnfit.worker.fan_out import count_parts, count_sample_parts, reads_alike, share
from ssnfit.worker.fitting import Call
from ssnfit.worker.joining import join_samples, join_targets
from ssnfit.worker.messages import Failed, Finished, Outcome, Split
from ssnfit.worker.predicting import run_prediction
from ssnfit.worker.warm_cache import WarmCache, problem_key

log = logging.getLogger(__name__)


def execute(
    store: Store, task: Task | PredictionTask, packed_spec: bytes, report: Callable[[int], None]
) -> tuple[Outcome, bytes]:
    """How the task ended, and its packed output. `report` is told the units of work done."""
    try:
        if isinstance(task, PredictionTask):
            return run_prediction(store, task, packed_spec, report)
        with disk_errors():  # a large pool is a scratch file
            return _Execution(store, task, packed_spec, report).run()
    except (solver.InputError, NotFound) as error:
        return _failed("invalid", str(error))
    except (Misconfigured, StorageFull, Unreadable) as error:
        return _failed("storage", str(error))
    except MemoryError:
        return out_of_memory(store, task, packed_spec, "its worker has"), b""
    except Exception as error:
        log.exception("fit raised", extra={"fit_id": task.fit_id, "request_id": task.request_id})
        return _failed(
            "internal", f"A bug in ssnfit raised {type(error).__name__}. The worker's log has more."
        )


def out_of_memory(
    store: Store, task: Task | PredictionTask, packed_spec: bytes, bound: str
) -> Failed:
    if isinstance(task, PredictionTask):
        detail = f"The prediction needed more memory than {bound}. Ask for one target at a time."
        return Failed(code="out_of_memory", detail=detail)
    detail = f"The fit needed more memory than {bound}."
    with contextlib.suppress(StoreError):
        spec = read_spec(store.vault, packed_spec)
        detail += f" {advise_on_memory(task.dataset.info, spec, task.points)}"
    return Failed(code="out_of_memory", detail=detail)


def _failed(code: ErrorCode, detail: str) -> tuple[Outcome, bytes]:
    return Failed(code=code, detail=detail), b""


class _Execution:
    def __init__(
        self, store: Store, task: Task, packed_spec: bytes, report: Callable[[int], None]
    ) -> None:
        self.store = store
        self.task = task
        self.report = report
        self.spec = patiently(lambda: read_spec(store.vault, packed_spec))
        self.units = Units.of(task.dataset.info, self.spec, task.points)
        self.done = 0  # of the fit's progress, by the end of this task's latest stage
        self.cache: Literal["hit", "miss"] | None = None

    def run(self) -> tuple[Outcome, bytes]:
        task, units, least_work = self.task, self.units, self.store.settings.fan_out_work
        if task.part is not None:
            return self.finished(self.run_part(task.part))
        if task.draft is not None:
            draft, tallies = self.read_draft(), self.read_round()
            return self.finished(join_samples(draft, tallies))
        if task.parts is None and (parts := self.count_first_parts()):
            return Split(parts=parts), b""
        if units.targets > 1 and task.parts is None:
            return self.finished(self.stage(units.models).targets())
        if units.targets > 1:
            return self.finished(join_targets(list(map(self.as_result, self.read_round()))))

        model = self.fit_path(self.read_round())
        if not units.samples:
            return self.finished(model)
        if parts := count_sample_parts(task, self.spec, units, least_work):
            return Split(parts=parts, done=self.done, cache=self.cache), self.pack(model)
        draft = self.as_result(model)
        return self.finished(join_samples(draft, [self.tally(draft, range(units.samples))]))

    def count_first_parts(self) -> int:
        parts = count_parts(self.task, self.spec, self.units, self.store.settings.fan_out_work)
        if parts and self.units.targets > 1 and self.spec.loss != "squared":
            return parts if reads_alike(self.call.b, self.spec.loss, parts) else 0
        if parts and self.units.targets == 1 and isinstance(A := self.call.A, Scanned):
            shares_passes = A.room and A.room.spills(8 * A.size) and most_in_step(A) > 1
            return 0 if shares_passes else parts
        return parts

    def run_part(self, part: int) -> Bundle:
        units, parts = self.units, self.task.round

        def share_of(count: int) -> range:
            return share(count, parts.index(part), len(parts))

        if self.task.draft is not None:
            return self.tally(self.read_draft(), share_of(units.samples))
        if units.targets > 1:
            targets = share_of(units.targets)
            return self.stage(len(targets) * units.target).targets(targets)
        calls = {fold: self.stage(units.run) for fold in share_of(units.folds)}
        started = time.perf_counter()
        scores = [call.score(fold) for fold, call in calls.items()]
        return part_outputs.encode_scores(scores, time.perf_counter() - started)

    def fit_path(self, folds: list[Bundle]) -> Bundle:
        """With the folds' scores at hand, only the path on all rows is left to fit."""
        call = self.stage(self.units.run if folds else self.units.models).but(stability=None)
        cache, info = None, self.task.dataset.info
        takes_starts = self.spec.max_nonzeros is None  # one could change the support that is found
        if takes_starts and self.spec.warm_start and self.store.settings.warm_cache_bytes:
            cache = WarmCache(
                self.store.warm_starts, problem_key(self.task.owner, info.id, self.spec)
            )
            call = call.but(warm_start=cache.nearest)

        started = time.perf_counter()
        path = call.path(part_outputs.decode_scores(folds))
        seconds = time.perf_counter() - started

        if cache is not None:  # before the fit ends, so that the next request finds it
            cache.remember(path if info.convolution is None else [path.model])
            self.cache = "hit" if any(point.warm_start == "cache" for point in path) else "miss"
        return encode_path(path, seconds + part_outputs.seconds_of(folds))

    def tally(self, draft: FitResult, samples: range) -> Bundle:
        call, started = self.stage(len(samples)), time.perf_counter()
        l1, l2 = (float(draft.column(name)[draft.model_index]) for name in ("l1", "l2"))
        tally = call.tally((l1, l2), samples)
        return part_outputs.encode_tally(tally, time.perf_counter() - started)

    def stage(self, units: int) -> Call:
        """A call whose progress, however the library counts it, fills this task's next units."""
        first, self.done = self.done, self.done + units
        return self.call.but(
            progress=lambda done, total: self.report(
                first + int(units * done / max(total, done, 1))
            )
        )

    @cached_property
    def call(self) -> Call:
        data = patiently(lambda: self.store.datasets.load(self.task.dataset))
        settings = self.store.settings
        room = self.store.vault.room(settings.max_job_memory_bytes // COPIES_OF_COMPACT)
        return Call.of(data, self.spec, room).but(threads=settings.threads)

    def finished(self, output: Bundle) -> tuple[Outcome, bytes]:
        figures = figures_of(self.as_result(output)) if self.task.part is None else None
        outcome = Finished(
            done=self.done, seconds=output.meta["seconds"], cache=self.cache, figures=figures
        )
        return outcome, self.pack(output)

    def pack(self, bundle: Bundle) -> bytes:
        return patiently(lambda: self.store.vault.pack(bundle))

    def as_result(self, bundle: Bundle) -> FitResult:
        labels = patiently(lambda: self.store.datasets.labels(self.task.dataset))
        return FitResult(bundle, self.spec, labels)

    def read_draft(self) -> FitResult:
        """The result as it stands before the half-samples."""
        assert self.task.draft is not None
        return self.as_result(self.read([self.task.draft])[0])

    def read_round(self) -> list[Bundle]:
        return self.read(list(self.task.round))

    def read(self, parts: list[int]) -> list[Bundle]:
        def read_all() -> list[Bundle]:
            packed = self.store.tasks.outputs(self.task.fit_id, parts)
            return [self.store.vault.unpack(output) for output in packed]

        return patiently(read_all) if parts else []
