"""Runs a prediction in the compute process, a block of rows at a time."""

import functools
import io
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ssnfit.config.settings import MIB
from ssnfit.solver.fitted.survival import at_times
from ssnfit.store.blobs import disk_errors
from ssnfit.store.database import patiently
from ssnfit.store.prediction_input import Rows
from ssnfit.store.service import Store
from ssnfit.store.tasks import PredictionTask
from ssnfit.store.vault import reference_to
from ssnfit.worker.messages import Finished


@functools.cache
def load_writers() -> None:
    """Arrow starts threads, so each compute process loads it for itself, after its fork."""
    from ssnfit.predicting import output

    output.write_predictions(io.BytesIO(), "parquet", [np.zeros(1)], output.Layout(["y"]))


def run_prediction(
    store: Store, task: PredictionTask, packed_rows: bytes, report: Callable[[int], None]
) -> tuple[Finished, bytes]:
    from ssnfit.predicting import output

    order, started = task.order, time.perf_counter()
    model = patiently(lambda: store.fits.result(task.owner, order.fit)).fitted(order.index)
    model = at_times(model, order.times, order.type)
    rows = Rows.from_bundle(patiently(lambda: store.vault.unpack(packed_rows)))
    columns = output.column_names(model, order.type)
    layout = output.Layout(columns, order.id_column, rows.ids, order.warnings)

    def blocks() -> Iterator[NDArray[Any]]:
        done = 0
        for block in output.predict_blocks(model, rows.X, rows.offset, order.type):
            store.vault.blobs.require_space(0)
            yield block
            report(done := done + len(block))

    with disk_errors(), tempfile.TemporaryFile(dir=store.settings.scratch_dir) as file:
        output.write_predictions(file, order.output_format, blocks(), layout)

        def keep() -> str:
            file.seek(0)
            return store.vault.put_file(iter(lambda: file.read(MIB), b""))

        blob = patiently(keep)
    return Finished(done=rows.X.shape[0], seconds=time.perf_counter() - started), reference_to(blob)
