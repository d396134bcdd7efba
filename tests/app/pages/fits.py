"""Data, fits and readings of a page that these tests share."""

import io
from pathlib import Path

import numpy as np
from axe_playwright_python.sync_playwright import Axe

KEY, OTHER_KEY = "the-first-secret-of-these-tests", "the-second-secret-of-these-tests"
SAMPLE = Path(__file__).parents[3] / "examples" / "sample.csv"
PHONE = {"viewport": {"width": 360, "height": 740}, "color_scheme": "dark"}
HOSTILE_NAMES = [
    "<script>",
    "<script>alert(1)</script>",
    "</title><img src=x onerror=alert(1)>",
    "{{ 7 * 7 }} &amp; ' onfocus='alert(1)",
]
# About a minute of work, reported in small steps. It outlasts the tests that watch it.
LONG_FIT = {
    "polynomial_degree": 4,
    "standardize": True,
    "path": {"points": 1000, "min_ratio": 1e-4},
    "cv": {"folds": 200},
    "warm_start": False,
}


def sample_arrays():
    table = np.loadtxt(SAMPLE, delimiter=",", skiprows=1)
    return table[:, :-1], table[:, -1], SAMPLE.read_text().partition("\n")[0].split(",")[:-1]


def as_csv(names, rows):
    lines = [",".join(names), *(",".join(map(str, row)) for row in rows)]
    return "\n".join(lines).encode()


def hostile_csv():
    X = np.random.default_rng(0).normal(size=(30, len(HOSTILE_NAMES)))
    return as_csv([*HOSTILE_NAMES, "outcome"], np.column_stack([X, X @ [4, -3, 2, 1]]))


def as_npz(X, y):
    file = io.BytesIO()
    np.savez(file, X=X, y=y)
    return file.getvalue()


def upload(service, content, **query):
    response = service.client.post("/v1/datasets", content=content, params=query)
    assert response.is_success, response.text
    return response.json()["id"]


def submit(service, dataset, wait=100, **spec):
    response = service.client.post(
        "/v1/fits", json={"dataset": dataset, **spec}, headers={"Prefer": f"wait={wait}"}
    )
    assert response.is_success, response.text
    return response.json()


def fit_sample(service, wait=100, **spec):
    return submit(service, upload(service, SAMPLE.read_bytes()), wait, **spec)


def report_of(fit):
    return f"/v1/fits/{fit['id']}/report"


def read_number(text):
    return float(text.replace("−", "-").replace(",", ""))


def read_table(page, section="#coefficients", place=1):
    """Name to number, in the order shown, folded rows included. A contrast is `column: level`."""
    page.locator(section).wait_for()
    page.wait_for_load_state()  # so that the report's controls are alive for what follows
    cells = page.locator(f"{section} tbody tr:has([scope=row])").evaluate_all(
        """(rows, place) => rows.map(row => {
            const column = row.parentElement.querySelector("[scope=rowgroup] bdi")?.textContent;
            const name = row.cells[0].textContent;
            return [column ? `${column}: ${name}` : name, row.cells[place].textContent];
        })""",
        place,
    )
    return {name: read_number(value) for name, value in cells}


def chart(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title))


def value_at(figure, axis, pixel, log=False):
    """Reads a position off the chart's own tick labels, as a person would."""
    labels = figure.locator(f"text.{axis}").all()
    values = [read_number(label.text_content()) for label in labels]
    pixels = [centre(label)[axis] for label in labels]
    value = np.polyval(np.polyfit(pixels, np.log(values) if log else values, 1), pixel)
    return np.exp(value) if log else value


def centre(locator):
    box = locator.bounding_box()
    return {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}


def choose(page, content, name="data.csv", into="#file"):
    page.wait_for_load_state()  # a file can be set on an input that its script has yet to show
    page.locator(into).set_input_files({"name": name, "mimeType": "", "buffer": content})


def press_fit(page):
    page.get_by_role("button", name="Fit the model").click()


def download(page, link):
    with page.expect_download() as started:
        page.get_by_role("link", name=link).click()
    return started.value.path()


def nonzero(names, values):
    return {name: value for name, value in zip(names, values, strict=True) if value}


def assert_usable(page):
    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
