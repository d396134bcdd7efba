"""Runs a task from `app.intake` where it cannot stall other requests.

A thread is not always enough: parsing 100 MB of JSON holds the GIL for seconds. A large body gets
a process of its own, which also returns its memory to the system and, if it takes too much, is
killed without the API. That process is this module. It reads the task from standard input, and
writes one line of JSON and then the reply's body.
"""

import asyncio
import contextlib
import json
import os
import signal
import sys
from pathlib import Path

from pydantic import TypeAdapter

from app.bodies import Body
from app.dependencies import Runtime
from app.intake import Reply, Task
from app.problems import EXPECTED_ERRORS, Refusal, as_problem
from store.service import Store
from store.settings import MIB, Settings

# Starting a process costs about a second, so it is kept for bodies that take as long.
_LARGE_BYTES = 256 * MIB
_LARGE_JSON_BYTES = 8 * MIB


async def perform(task: Task, body: Body, runtime: Runtime) -> Reply:
    if isinstance(body.source, bytes):
        return await runtime.run(task.perform, runtime.store, body.source)
    async with runtime.large_bodies:
        if await runtime.run(_needs_process, body.source, body.size):
            return await _perform_apart(task, body.source, runtime.settings)
        return await runtime.run(task.perform, runtime.store, body.source)


def _needs_process(path: Path, size: int) -> bool:
    with path.open("rb") as file:
        start = file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return size > (_LARGE_JSON_BYTES if start.startswith((b"{", b"[")) else _LARGE_BYTES)


async def _perform_apart(task: Task, path: Path, settings: Settings) -> Reply:
    process = await asyncio.create_subprocess_exec(
        # -P: the working folder may have an `app` package of the user's own.
        *(sys.executable, "-P", "-m", __name__, str(path)),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | settings.as_environment(),
    )
    try:
        output, _ = await process.communicate(task.model_dump_json().encode())
    finally:
        if process.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
    if process.returncode == -signal.SIGKILL:
        raise Refusal(413, "The service ran out of memory while reading the data.")
    if process.returncode in (-signal.SIGINT, -signal.SIGTERM):
        raise Refusal(503, "The service was stopped while reading the data. Try again.")
    if process.returncode != 0:
        raise RuntimeError(f"the reading process ended with status {process.returncode}")
    line, _, reply_body = output.partition(b"\n")
    head = json.loads(line)
    if isinstance(head, dict):
        raise Refusal(**head)
    return Reply(reply_body, *head)


def _main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    task: Task = TypeAdapter(Task).validate_json(sys.stdin.buffer.read())
    head: object
    try:
        body, *head = task.perform(Store(Settings()), Path(sys.argv[1]))
    except EXPECTED_ERRORS as error:
        body, head = b"", as_problem(error).model_dump(exclude={"title"})
    sys.stdout.buffer.writelines([json.dumps(head).encode(), b"\n", body])


if __name__ == "__main__":
    _main()
