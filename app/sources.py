"""Data that is read from where the operator allows, in place of an upload.

A *place* is a path with no links in it, or an S3 address. That of a folder ends with a slash.
"""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import pyarrow.parquet as pq

from ssnfit.app.problems import Refusal
from ssnfit.app.readers import ReadLimits, ReadOptions, ReadResult, read_dataset, read_plink
from ssnfit.store.errors import Unavailable
from ssnfit.store.service import Store

if TYPE_CHECKING:
    from ssnfit.store.s3 import S3Objects

_BATCH_CELLS = 4_000_000
_S3 = "s3://"
_ALLOWED = "in the folders that `source` may name"


class Sources:
    def __init__(self, store: Store) -> None:
        self._settings, self._blobs = store.settings, store.vault.blobs
        self._limits = ReadLimits.from_settings(store.settings, store.vault.room())

    def locate(self, name: str) -> str:
        """Its place. A relative name is looked for under each allowed folder in turn."""
        if not self._settings.sources:
            raise Refusal(
                400, "This service reads no `source`. Its operator can set SSNFIT_SOURCES."
            )
        for root in self._settings.sources:
            is_whole = name.startswith((_S3, "/"))
            if place := self._find(name if is_whole else f"{root.rstrip('/')}/{name}"):
                return place
        # The same answer whether it exists or not, so that nothing is learnt of other places.
        raise Refusal(404, f"There is no {name[:200]!r} {_ALLOWED}.")

    def read(self, place: str, y_place: str | None, options: ReadOptions) -> ReadResult:
        with ExitStack() as stack:

            def fetch(place: str) -> Path:
                opening = self._joined if place.endswith("/") else self._file
                return stack.enter_context(opening(place))

            y = fetch(y_place) if y_place else None
            if not place.endswith(".bed"):
                return read_dataset(fetch(place), options, self._limits, y)
            fam, bim = (fetch(self._part(place[:-4] + end)) for end in (".fam", ".bim"))
            return read_plink(fetch(place), fam, bim, y, options, self._limits)

    def _find(self, name: str) -> str | None:
        """The place that it leads to, with every link followed, if that is allowed."""
        roots = self._settings.sources
        if name.startswith(_S3):
            prefixes = tuple(f"{root.rstrip('/')}/" for root in roots if root.startswith(_S3))
            steps = (name := name.rstrip("/")).removeprefix(_S3).replace("\\", "/").split("/")
            # Some servers would follow these as a file system does.
            is_plain = {"", ".", ".."}.isdisjoint(steps) and name.isprintable()
            return self._s3.find(name) if is_plain and f"{name}/".startswith(prefixes) else None
        try:
            path = Path(name).resolve(strict=True)
        except (OSError, ValueError, RuntimeError):  # the last is for a loop of links
            return None
        folders = (Path(root).resolve() for root in roots if not root.startswith(_S3))
        if not any(map(path.is_relative_to, folders)):
            return None
        return str(path) if path.is_file() else f"{path}/" if path.is_dir() else None

    def _part(self, name: str) -> str:
        """The place of a file that a source needs."""
        if (place := self._find(name)) is None or place.endswith("/"):
            raise Refusal(422, f"{name.rpartition('/')[2]!r} is no file {_ALLOWED}.")
        return place

    @contextmanager
    def _file(self, place: str) -> Iterator[Path]:
        if not place.startswith(_S3):
            yield Path(place)
            return
        with tempfile.NamedTemporaryFile(dir=self._blobs.scratch) as file:
            for chunk in self._s3.download(place):
                self._blobs.require_space(len(chunk))
                file.write(chunk)
            file.flush()
            yield Path(file.name)

    @contextmanager
    def _joined(self, folder: str) -> Iterator[Path]:
        """Its Parquet files, end to end in the order of their names."""
        is_remote = folder.startswith(_S3)
        found = self._s3.names(folder) if is_remote else (p.name for p in Path(folder).iterdir())
        # Spark and others leave files of their own, whose names begin with _ or a dot.
        names = sorted(name for name in found if name.endswith(".parquet") and name[0] not in "._")
        if not names:
            raise Refusal(422, "The folder that `source` names has no .parquet file.")
        with tempfile.NamedTemporaryFile(dir=self._blobs.scratch) as joined:
            with ExitStack() as stack:
                writer, unpacked = None, 0
                for name in names:
                    with self._file(self._part(folder + name)) as path, _opened(path, name) as file:
                        schema = file.schema_arrow
                        writer = writer or stack.enter_context(_writer(joined.name, schema))
                        if not schema.equals(writer.schema):
                            raise Refusal(422, f"{name!r} has other columns than {names[0]!r}.")
                        rows = max(_BATCH_CELLS // max(len(schema), 1), 1)
                        for batch in file.iter_batches(rows, use_threads=False):
                            self._limits.check_unpacked(unpacked := unpacked + batch.nbytes)
                            self._blobs.require_space(batch.nbytes)
                            writer.write_batch(batch)
            yield Path(joined.name)

    @cached_property
    def _s3(self) -> "S3Objects":
        try:
            from ssnfit.store.s3 import S3Objects
        except ImportError as error:
            raise Unavailable("A source in S3 needs boto3: pip install 'ssnfit[s3]'.") from error
        return S3Objects(self._settings)


@contextmanager
def _opened(path: Path, name: str) -> Iterator[pq.ParquetFile]:
    try:
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 16) as file:
            yield file
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError, OSError) as error:
        if getattr(error, "errno", None):  # the disk's fault, not the file's
            raise
        raise Refusal(422, f"{name!r} is not a sound Parquet file.") from error


def _writer(path: str, schema: pa.Schema) -> pq.ParquetWriter:
    """The file is read once, so little time is spent on making it small."""
    repeating = [field.name for field in schema if not pa.types.is_floating(field.type)]
    return pq.ParquetWriter(
        path, schema, use_dictionary=repeating, compression="none", write_statistics=False
    )
