"""The HTTP application."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version

from fastapi import FastAPI

from ssnfit.app import pages
from ssnfit.app.dependencies import Runtime
from ssnfit.app.gate import Gate
from ssnfit.app.openapi import complete_schema, operation_id
from ssnfit.app.problems import answer_errors_with_problems
from ssnfit.app.proxy import BehindProxy
from ssnfit.app.readers import read_dataset
from ssnfit.app.routes import datasets, events, fits, health, prediction_jobs, results, usage
from ssnfit.app.site_guard import SiteGuard
from ssnfit.config.settings import Settings

_DESCRIPTION = """\
Exact sparse regression: lasso, ridge, elastic net and nonnegative least squares, each answer with
a certificate of optimality.

Store a dataset, queue a fit on it, and wait with `Prefer: wait=30` or poll. Errors are
`application/problem+json`, and their `detail` says what to change.
"""


def create_app(settings: Settings) -> FastAPI:
    runtime = Runtime(settings)

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        # pyarrow imports pandas, if present, on first use. Only an early upload need wait for it.
        first_read = asyncio.create_task(runtime.run(read_dataset, b"x,y\n1,2\n3,5\n"))
        with contextlib.closing(runtime):
            async with runtime.changes:
                yield
            await first_read

    app = FastAPI(
        title="ssnfit",
        version=version("ssnfit"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        docs_url=None,  # FastAPI's viewers load from a CDN
        redoc_url=None,
        generate_unique_id_function=operation_id,
        separate_input_output_schemas=False,
    )
    app.state.runtime = runtime
    for module in (fits, datasets, results, prediction_jobs, events, usage, health, pages):
        app.include_router(module.router)
    answer_errors_with_problems(app)
    app.add_middleware(BehindProxy, root_path=settings.root_path)
    app.add_middleware(Gate, guard=SiteGuard(settings), metrics=runtime.metrics)
    complete_schema(app, keyless=not settings.api_keys)
    return app
