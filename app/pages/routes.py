"""The routes that answer with HTML, and the files that those pages load."""

from collections.abc import Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse
from fastapi.routing import APIRoute
from fastapi.staticfiles import StaticFiles

from ssnfit.app.dependencies import FitId, Owner, Service
from ssnfit.app.pages import form
from ssnfit.app.pages.rendering import render
from ssnfit.app.pages.report import render_report
from ssnfit.app.pages.scorecard import scorecard
from ssnfit.app.predictions import ScoreQuery
from ssnfit.app.problems import EXPECTED_ERRORS, as_problem, problem_response, problems
from ssnfit.app.readers import SHARED_OPTIONS
from ssnfit.app.routes import predictions
from ssnfit.app.routes.common import ModelQuery
from ssnfit.app.schemas import FitPageQuery
from ssnfit.schema.scores import Score

_READ = ["GET", "HEAD"]
_files = StaticFiles(packages=[("ssnfit.app.pages", "static"), ("fastapi_offline", "static")])


class BrowserRoute(APIRoute):
    """Shows a browser its errors as a page. Other clients get problem+json, as everywhere.

    A link cannot carry a header, so the 401 page asks for the key and fetches the report itself.
    That keeps keys out of URLs and the service free of cookies.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_for_browser(request: Request) -> Response:
            try:
                return await handle(request)
            except (*EXPECTED_ERRORS, RequestValidationError) as error:
                if "text/html" not in request.headers.get("accept", ""):
                    raise
                problem = as_problem(error)
                page = render(
                    "problem.html", "../" * (self.path.count("/") - 1) or "./", problem=problem
                )
                page.status_code = problem.status
                for name, value in problem_response(problem, None).headers.items():
                    page.headers.setdefault(name, value)
                return page

        return handle_for_browser


def _problems_or_pages(*statuses: int) -> dict[int | str, dict[str, Any]]:
    page = {"text/html": {"schema": {"type": "string"}}}
    return {
        status: response | {"content": response["content"] | page}
        for status, response in problems(*statuses).items()
    }


router = APIRouter(route_class=BrowserRoute)


@router.get(
    "/v1/fits/{fit_id}/report",
    tags=["Results"],
    response_class=HTMLResponse,
    response_description="A page that needs no other file, so it can be saved and sent.",
    responses=problems(403) | _problems_or_pages(401, 404, 422, 503),
)
async def get_report(
    service: Service, owner: Owner, fit_id: FitId, query: Annotated[ModelQuery, Query()]
) -> Response:
    """The model, its plots and its certificate; or the fit's progress, or why it failed."""
    return await service.run(render_report, service.store, owner, fit_id, query)


@router.api_route("/", methods=_READ, include_in_schema=False)
async def home(service: Service) -> Response:
    return render(
        "home.html",
        keyed=bool(service.settings.api_keys),
        reading=form.reading_controls(),
        survival=form.survival_controls(),
        shared=sorted(SHARED_OPTIONS),
        loss_options=form.loss_controls(),
        most_classes=form.most_classes(),
        folds=form.folded_controls(),
    )


@router.api_route("/fits", methods=_READ, include_in_schema=False)
async def list_fits(
    request: Request, service: Service, owner: Owner, query: Annotated[FitPageQuery, Query()]
) -> Response:
    def draw() -> Response:
        page = service.store.fits.page(owner, query.limit, query.position, query)
        return render(
            "fits.html",
            page=page,
            query=query,
            is_filtered=bool(query.model_dump(exclude={"limit", "cursor"}, exclude_defaults=True)),
            older=request.url.include_query_params(cursor=page.next_cursor).query,
        )

    return await service.run(draw)


@router.post("/fits/{fit_id}/scorecard", include_in_schema=False)
async def draw_score(
    request: Request,
    service: Service,
    owner: Owner,
    fit_id: FitId,
    options: Annotated[ScoreQuery, Query()],
) -> Response:
    """The API's score of a file, as a part of the report."""
    reply = await predictions.score(request, service, owner, fit_id, options)

    def draw() -> Response:
        score = Score.model_validate_json(bytes(reply.body))
        return render("report/scorecard.html", scored=scorecard(score))

    return await service.run(draw)


@router.api_route("/docs", methods=_READ, include_in_schema=False)
async def docs() -> Response:
    return render("docs.html")


@router.api_route("/static/{asset}", methods=_READ, include_in_schema=False)
async def static_file(request: Request, asset: str) -> Response:
    response = await _files.get_response(asset, request.scope)
    response.headers["Cache-Control"] = "no-cache"  # revalidate, so that an upgrade shows at once
    return response
