"""Runs a task that reads a body, or writes a large one, where it cannot stall other requests.

A thread is not always enough: parsing 100 MB of JSON holds the GIL for seconds. A large body gets
a process of its own, which also returns its memory to the system and, if it takes too much, is
killed without the API. So does a file that could crash its parser. That process is this module.
Its input is a line for the task, a line that gives each file's path or length, and the files that
have no path. Its output is a line of JSON and a body.
"""

import asyncio
import contextlib
import json
import os
import signal
import sys
from pathlib import Path
from typing import Annotated

from pydantic import Field, TypeAdapter
from starlette.requests import ClientDisconnect, Request

from ssnfit.app.bodies import Body, Source
from ssnfit.app.dependencies import Runtime
from ssnfit.app.fit_replies import ReadFit
from ssnfit.app.intake import Predict, ScoreRows
from ssnfit.app.predictions import names_a_dataset
from ssnfit.app.problems import EXPECTED_ERRORS, Refusal, as_problem
from ssnfit.app.readers import is_plainly_safe, needs_own_process
from ssnfit.app.submission import Reply, Submit, Upload
from ssnfit.config.settings import MIB, Settings
from ssnfit.store.blobs import disk_errors
from ssnfit.store.service import Store

Task = Annotated[Upload | Submit | Predict | ScoreRows | ReadFit, Field(discriminator="kind")]

# Starting a process costs about a second, so it is kept for bodies that take as long.
_LARGE_BYTES = 256 * MIB
_OUT_OF_MEMORY = "The service ran out of memory while reading the data."
_CRASHES = (-signal.SIGSEGV, -signal.SIGBUS, -signal.SIGABRT, -signal.SIGFPE)


async def perform(task: Task, body: Body, runtime: Runtime) -> Reply:
    is_small = all(isinstance(file, bytes) and is_plainly_safe(file) for file in body.files)
    apart = not is_small and await runtime.run(_needs_process, body)
    apart |= isinstance(task, Upload) and task.place is not None
    is_large = apart or any(isinstance(file, Path) for file in body.files)
    is_large |= isinstance(task, Predict | ScoreRows) and names_a_dataset(body.source)
    async with runtime.turn_for_large_body(task.owner) if is_large else contextlib.nullcontext():
        if apart:
            return await _perform_apart(task, body.files, runtime.settings)
        return await runtime.run(_perform_here, task, runtime.store, body.files)


async def perform_while_wanted(task: Task, body: Body, runtime: Runtime, request: Request) -> Reply:
    """In a process that ends when the client leaves, or at the time limit of a prediction."""
    seconds = runtime.store.predictions.time_limit(task.owner)
    async with runtime.turn_for_large_body(task.owner):
        work = asyncio.create_task(_perform_apart(task, body.files, runtime.settings))
        leaving = asyncio.ensure_future(request.receive())  # all that can follow the body
        try:
            await asyncio.wait(
                [work, leaving], timeout=seconds, return_when=asyncio.FIRST_COMPLETED
            )
            if work.done():
                return work.result()
            if leaving.done():
                raise ClientDisconnect
            raise Refusal(
                413,
                f"This ran past its {seconds:,.0f} s (max_prediction_seconds). Send fewer rows.",
            )
        finally:
            work.cancel()
            leaving.cancel()


async def read(task: ReadFit, runtime: Runtime) -> Reply:
    def read_unless_bulky() -> Reply | None:
        is_bulky = runtime.store.fits.is_bulky(task.owner, task.fit_id)
        return None if is_bulky else task.perform(runtime.store)

    if reply := await runtime.run(read_unless_bulky):
        return reply
    async with runtime.turn_for_large_body(task.owner):
        return await _perform_apart(task, [], runtime.settings)


def _needs_process(body: Body) -> bool:
    return body.size > _LARGE_BYTES or any(map(needs_own_process, body.files))


def _perform_here(task: Task, store: Store, files: list[Source]) -> Reply:
    try:
        with disk_errors():  # readers unpack into temporary files
            return task.perform(store, *files)
    except MemoryError as error:
        raise Refusal(413, _OUT_OF_MEMORY) from error


async def _perform_apart(task: Task, files: list[Source], settings: Settings) -> Reply:
    places = [len(file) if isinstance(file, bytes) else str(file) for file in files]
    lines = f"{task.model_dump_json()}\n{json.dumps(places)}\n".encode()
    inline = b"".join(file for file in files if isinstance(file, bytes))
    process = await asyncio.create_subprocess_exec(
        # -P: the working folder may have an `app` package of the user's own.
        *(sys.executable, "-P", "-m", __name__),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | settings.as_environment() | {"TMPDIR": str(settings.scratch_dir)},
    )
    try:
        output, _ = await process.communicate(lines + inline)
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
    if process.returncode == -signal.SIGKILL:
        raise Refusal(413, _OUT_OF_MEMORY)
    if process.returncode in (-signal.SIGINT, -signal.SIGTERM):
        raise Refusal(503, "The service was stopped while reading the data. Try again.")
    if process.returncode in _CRASHES:
        raise Refusal(422, "The file is damaged: it crashed the parser of its format.")
    if process.returncode != 0:
        raise RuntimeError(f"the reading process ended with status {process.returncode}")
    line, _, reply_body = output.partition(b"\n")
    head = json.loads(line)
    if isinstance(head, dict):
        raise Refusal(**head)
    return Reply(reply_body, *head)


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    task: Task = TypeAdapter(Task).validate_json(sys.stdin.buffer.readline())
    files: list[Source] = [
        Path(place) if isinstance(place, str) else sys.stdin.buffer.read(place)
        for place in json.loads(sys.stdin.buffer.readline())
    ]
    head: object
    try:
        body, *head = _perform_here(task, Store(Settings()), files)
    except EXPECTED_ERRORS as error:
        body, head = b"", as_problem(error).model_dump(exclude={"title"})
    sys.stdout.buffer.writelines([json.dumps(head).encode(), b"\n", body])


if __name__ == "__main__":
    _main()
