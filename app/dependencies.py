"""What handlers ask for: the running service, the caller, ids and the time to wait."""

import asyncio
import contextlib
import re
from collections import defaultdict
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypeVar, TypeVarTuple

from fastapi import Depends, Header, Path, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ssnfit.app.metrics import RequestMetrics
from ssnfit.app.problems import Refusal
from ssnfit.config.settings import Settings
from ssnfit.store.service import Store

Arguments = TypeVarTuple("Arguments")
Answer = TypeVar("Answer")

_THREADS = 16  # they mostly wait for Redis or the disk; more would only fight over the GIL
_THREADS_WITH_S3 = 64  # so that some are left when S3 hangs, and holds all that it may
_LARGE_BODIES_AT_ONCE = 3  # each may take gigabytes to parse
_LARGE_BODIES_OF_A_KEY = 2  # so that one key cannot keep the others waiting
_ASYNC = re.compile(r"(?:^|,)\s*respond-async\s*(?:[,;]|$)", re.I | re.ASCII)
_WAIT = re.compile(r'(?:^|,)\s*wait\s*=\s*"?(\d+(?:\.\d+)?)"?\s*(?:[,;]|$)', re.I | re.ASCII)


class Runtime:
    """What the requests of one API process share."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.store = Store(settings)
        self.changes = self.store.change_feed()
        self.metrics = RequestMetrics(self.store)
        self._large_bodies = asyncio.Semaphore(_LARGE_BODIES_AT_ONCE)
        self._large_bodies_of: defaultdict[str, asyncio.Semaphore] = defaultdict(
            lambda: asyncio.Semaphore(_LARGE_BODIES_OF_A_KEY)
        )
        self._threads = ThreadPoolExecutor(
            _THREADS_WITH_S3 if settings.s3_url else _THREADS, "request"
        )

    async def run(self, work: Callable[[*Arguments], Answer], *arguments: *Arguments) -> Answer:
        """Do blocking work away from the event loop."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)

    @contextlib.asynccontextmanager
    async def turn_for_large_body(self, owner: str) -> AsyncIterator[None]:
        async with self._large_bodies_of[owner], self._large_bodies:
            yield

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self.store.close()


def require_id(text: str, noun: str) -> str:
    """Ids become parts of Redis keys, so nothing else may pass for one."""
    if not (len(text) <= 64 and text.isascii() and text.isalnum()):
        raise Refusal(404, f"There is no {noun} {text[:80]!r}. An id is 32 hexadecimal digits.")
    return text


# These are coroutines because FastAPI would give each plain function a trip to a thread.
async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


_bearer = HTTPBearer(
    scheme_name="apiKey", description="Needed if the service has API keys.", auto_error=False
)


async def _owner(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> str:
    owner = (await _runtime(request)).settings.owner_of(bearer.credentials if bearer else None)
    if owner is None:
        cause = "The API key is not known." if bearer else "This service needs an API key."
        raise Refusal(401, f"{cause} Send the header `Authorization: Bearer KEY`.")
    return owner


async def _fit_id(fit_id: Annotated[str, Path(description="The fit's `id`.")]) -> str:
    return require_id(fit_id, "fit")


async def _dataset_id(dataset_id: Annotated[str, Path(description="The dataset's `id`.")]) -> str:
    return require_id(dataset_id, "dataset")


async def _prediction_id(
    prediction_id: Annotated[str, Path(description="The end of `predict`'s `Location`.")],
) -> str:
    return require_id(prediction_id, "prediction")


async def _respond_async(request: Request) -> bool:
    return bool(_ASYNC.search(",".join(request.headers.getlist("prefer"))))


async def _wait(
    request: Request,
    prefer: Annotated[
        str | None,
        Header(
            alias="Prefer",
            description="`wait=N` holds the answer for up to N seconds, until the job ends.",
            examples=["wait=30"],
        ),
    ] = None,
) -> float:
    # RFC 7240: the header may repeat, and what is not understood is ignored.
    asked = _WAIT.search(",".join(request.headers.getlist("prefer"))) if prefer else None
    longest = (await _runtime(request)).settings.max_wait_seconds
    return min(float(asked[1]), longest) if asked else 0.0


Service = Annotated[Runtime, Depends(_runtime)]
Owner = Annotated[str, Depends(_owner)]
FitId = Annotated[str, Depends(_fit_id)]
DatasetId = Annotated[str, Depends(_dataset_id)]
PredictionId = Annotated[str, Depends(_prediction_id)]
RespondAsync = Annotated[bool, Depends(_respond_async)]
WaitSeconds = Annotated[float, Depends(_wait)]
