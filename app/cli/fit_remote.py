"""Uploads a file to a service, submits the fit and waits for it."""

import contextlib
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import httpx
from pydantic import ValidationError

from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.app.cli.fit_images import Wanted
from ssnfit.app.cli.fit_predictions import PredictRequest
from ssnfit.app.cli.fit_progress import ProgressBar
from ssnfit.app.cli.fit_request import DataSummary, Outcome, Request
from ssnfit.app.cli.output_files import writing
from ssnfit.app.readers.source import Source, open_source
from ssnfit.app.schemas import Predictions
from ssnfit.schema.records import Fit, Page
from ssnfit.schema.results import TargetFit

_REFUSED = {400, 413, 415, 422}
_BUSY = {429, 502, 503, 504}
_PATIENCE_SECONDS = 60  # a service restarts in far less, and keeps the fits that it accepted
_WAIT = {"Prefer": "wait=1"}  # the progress bar moves at this pace
_CHUNK = 1 << 20


def fit_through_service(request: Request, url: str, key: str | None, bar: ProgressBar) -> Outcome:
    url = (url if "://" in url else f"http://{url}").rstrip("/")
    if key and not (key.isascii() and key.isprintable()):
        raise SettingError("The API key has characters that no key can have.")
    headers = {"Authorization": f"Bearer {key.strip()}"} if key else {}
    try:
        # Reading a large upload can keep the service silent for minutes.
        timeout = httpx.Timeout(900, connect=10)
        with httpx.Client(base_url=url, headers=headers, timeout=timeout) as client:
            return _Service(client, url, bar).fit(request)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
        raise SettingError(f"--url {url} is not an http or https address.") from error
    except ValidationError as error:
        raise CommandError(f"{url} does not answer as an ssnfit service does.") from error


class _Service:
    def __init__(self, client: httpx.Client, url: str, bar: ProgressBar) -> None:
        self.client, self.url, self.bar = client, url, bar
        self.has_answered = False

    def fit(self, request: Request) -> Outcome:
        data = self._upload(request)
        spec = request.spec_for(data)
        body = {"dataset": data.id, **spec.model_dump(mode="json", exclude_unset=True)}
        headers = {"Idempotency-Key": str(uuid.uuid4())}  # so that a retry makes no second fit
        accepted = self._send(lambda: self.client.post("/v1/fits", json=body, headers=headers))
        fit = self._wait(Fit.model_validate_json(accepted))
        if fit.result is None:
            reason = f"failed: {fit.error.detail}" if fit.error else f"was {fit.status}."
            raise CommandError(f"Fit {fit.id} {reason}")
        targets = list(self._targets(fit.id)) if data.n_targets > 1 else []
        for wanted in request.images:
            self._save_image(fit.id, wanted)
        if request.save:
            model = self._send(lambda: self.client.get(f"/v1/fits/{fit.id}/model"))
            with writing(request.save) as file:
                file.write(model)
        report = f"{self.url}/v1/fits/{fit.id}/report"
        predictions = self._predict(fit.id, request.predict) if request.predict else None
        return Outcome(data, spec, fit.result, targets, predictions, fit.id, report)

    def _upload(self, request: Request) -> DataSummary:
        query = request.options.model_dump(exclude_defaults=True)
        name, second = ("y", request.y) if request.kernel is None else ("kernel", request.kernel)
        if second is None:
            answer = self._post_file("/v1/datasets", query, request.source)
        else:
            self.bar.stage("Uploading")
            with open_source(request.source) as file, open_source(second) as other:
                files = {"file": ("file", file), name: (name, other)}
                answer = self._send(
                    lambda: self.client.post("/v1/datasets", params=query, files=files)
                )
        return DataSummary.model_validate_json(answer)

    def _predict(self, fit_id: str, request: PredictRequest) -> Predictions:
        query = request.options.model_dump(exclude_defaults=True) | {"id_column": request.id_column}
        with request.blamed():
            answer = self._post_file(f"/v1/fits/{fit_id}/predict", query, request.source)
        return Predictions.model_validate_json(answer)

    def _save_image(self, fit_id: str, wanted: Wanted) -> None:
        self.bar.stage("Downloading")
        route, query = f"/v1/fits/{fit_id}/image", {"format": str(wanted.format)}
        if wanted.map_of is not None:
            route, query["of"] = f"/v1/fits/{fit_id}/map", wanted.map_of
        image = self._send(lambda: self.client.get(route, params=query))
        with writing(wanted.path) as file:
            file.write(image)

    def _post_file(self, path: str, query: dict[str, Any], source: Source) -> bytes:
        size = len(source) if isinstance(source, bytes) else source.stat().st_size

        def content() -> Iterator[bytes]:
            self.bar.stage("Uploading")
            with open_source(source) as file:
                while chunk := file.read(_CHUNK):
                    yield chunk
                    self.bar.advance_to(file.tell(), size)
            self.bar.stage("Reading")

        headers = {"Content-Length": str(size), "Content-Type": "application/octet-stream"}
        return self._send(
            lambda: self.client.post(path, params=query, content=content(), headers=headers)
        )

    def _wait(self, fit: Fit) -> Fit:
        path, shown = f"/v1/fits/{fit.id}", None
        try:
            while not fit.is_final:
                if fit.status != shown:
                    shown = fit.status
                    self.bar.stage("Waiting for a worker" if shown == "queued" else "Fitting")
                if fit.status == "running":
                    self.bar.advance_to(fit.progress.done, fit.progress.total)
                fit = Fit.model_validate_json(
                    self._send(lambda: self.client.get(path, headers=_WAIT))
                )
        except KeyboardInterrupt:
            with contextlib.suppress(httpx.HTTPError):
                self.client.post(f"{path}/cancel", timeout=5)
            raise
        except CommandError as error:
            raise CommandError(f"{error} The fit may still end; see {self.url}{path}") from error
        return fit

    def _targets(self, fit_id: str) -> Iterator[TargetFit]:
        path = f"/v1/fits/{fit_id}/targets"
        query: dict[str, Any] = {"limit": 1000}
        while True:
            answer = self._send(lambda: self.client.get(path, params=query))
            page = Page[TargetFit].model_validate_json(answer)
            yield from page.items
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def _send(self, send: Callable[[], httpx.Response]) -> bytes:
        """The body of the answer. A busy or restarting service is tried again for a while."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while True:
            try:
                response = send()
            except httpx.UnsupportedProtocol:
                raise
            except httpx.RequestError as error:
                if not self.has_answered or time.monotonic() > deadline:
                    raise CommandError(f"No answer from {self.url}: {error}.") from error
                time.sleep(1)
                continue
            self.has_answered = True
            if response.is_success:
                return response.content
            if response.status_code not in _BUSY or time.monotonic() > deadline:
                raise _failure(response)
            pause = response.headers.get("Retry-After", "")
            time.sleep(min(int(pause), 10) if pause.isdecimal() else 1)


def _failure(response: httpx.Response) -> CommandError:
    status = response.status_code
    try:
        detail = str(response.json()["detail"])
    except (ValueError, KeyError, TypeError):
        return CommandError(f"The service answered {status} {response.reason_phrase}.")
    if status == 401:
        return SettingError("The service needs a valid key: give --api-key or SSNFIT_API_KEY.")
    if status in _REFUSED:
        return SettingError(detail)
    return CommandError(f"The service answered {status}: {detail}")
