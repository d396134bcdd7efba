"""Data that is read from a folder that the operator allows, in place of an upload."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from ssnfit.app.bodies import Body, Source
from ssnfit.app.problems import Refusal
from ssnfit.app.readers import ReadLimits

_BATCH_CELLS = 4_000_000


def body_of(source: str, allowed: Sequence[str]) -> Body:
    """A relative name is looked for in each allowed folder in turn."""
    if not allowed:
        raise Refusal(400, "This service reads no `source`. Its operator can set SSNFIT_SOURCES.")
    for folder in allowed:
        if path := _inside(Path(folder, source), allowed):
            return Body(path, path.stat().st_size, [])
    # The same answer whether it exists or not, so that nothing is learnt of other places.
    raise Refusal(404, f"There is no {source[:200]!r} in the folders that `source` may name.")


@contextmanager
def as_one_file(source: Source, allowed: Sequence[str], limits: ReadLimits) -> Iterator[Source]:
    """A folder's Parquet files, end to end in the order of their names."""
    if isinstance(source, bytes) or not source.is_dir():
        yield source
        return
    # Spark and others leave files of their own, whose names begin with _ or a dot.
    parts = sorted(each for each in source.glob("*.parquet") if each.name[0] not in "._")
    if not parts:
        raise Refusal(422, "The folder that `source` names has no .parquet file.")
    with tempfile.NamedTemporaryFile(suffix=".parquet") as joined:
        _join(parts, allowed, limits, joined.name)
        yield Path(joined.name)


def _inside(path: Path, allowed: Sequence[str]) -> Path | None:
    """Where it leads, with every link followed, if that is an allowed file or folder."""
    try:
        path = path.resolve(strict=True)
    except (OSError, ValueError, RuntimeError):  # the last is for a loop of links
        return None
    is_allowed = any(path.is_relative_to(Path(folder).resolve()) for folder in allowed)
    return path if is_allowed and (path.is_file() or path.is_dir()) else None


def _join(parts: Sequence[Path], allowed: Sequence[str], limits: ReadLimits, joined: str) -> None:
    writer, unpacked = None, 0
    for part in parts:
        if (path := _inside(part, allowed)) is None or path.is_dir():
            raise Refusal(422, f"{part.name!r} is no file in the folders that `source` may name.")
        try:
            with pq.ParquetFile(path) as file:
                schema = file.schema_arrow
                writer = writer or pq.ParquetWriter(joined, schema)
                if not schema.equals(writer.schema):
                    raise Refusal(422, f"{part.name!r} has other columns than {parts[0].name!r}.")
                rows = max(_BATCH_CELLS // max(len(schema), 1), 1)
                for batch in file.iter_batches(rows, use_threads=False):
                    limits.check_unpacked(unpacked := unpacked + batch.nbytes)
                    writer.write_batch(batch)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
            if getattr(error, "errno", None):  # the disk's fault, not the file's
                raise
            raise Refusal(422, f"{part.name!r} is not a sound Parquet file.") from error
    assert writer is not None
    writer.close()
