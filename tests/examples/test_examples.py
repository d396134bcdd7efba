"""The examples and the commands of docs/clients.md, run as printed against a live service."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import Lasso

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "examples" / "sample.csv"
MANUAL = (ROOT / "docs" / "clients.md").read_text()
PRINTED_URL = "http://127.0.0.1:8000"
KEY = "the-secret-of-the-examples"
SCRIPTS = dict(
    re.findall(r"^\| (\w+) \| `(\w+ examples/fit\.\w+) examples/sample.csv y`", MANUAL, re.M)
)
INTERPRETERS = {
    "curl": ["bash", "curl", "jq"],
    "Python": [],
    "JavaScript": ["node"],
    "R": ["Rscript"],
    "TypeScript": ["node", "npm"],
}


def require(language):
    if missing := [name for name in INTERPRETERS[language] if not shutil.which(name)]:
        pytest.skip(f"{missing[0]} is not on PATH")


def block(language, containing):
    blocks = re.findall(rf"^```{language}\n(.*?)^```", MANUAL, re.M | re.S)
    [found] = [text for text in blocks if containing in text]
    return found


def shell(commands, service, folder=ROOT, key=KEY):
    own = {
        "SSNFIT_URL": service.url,
        "SSNFIT_API_KEY": key,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    }
    return subprocess.run(
        ["bash", "-ec", commands.replace(PRINTED_URL, service.url)],
        cwd=folder,
        env=os.environ | own,
        capture_output=True,
        text=True,
        timeout=400,
    )


def figures(output):
    return {name: float(value) for name, value in re.findall(r"^(.+): (\S+)$", output, re.M)}


def lasso(X, y, alpha):
    return Lasso(alpha, tol=1e-14, max_iter=1_000_000).fit(X, y)


def expected_model(file, target):
    """The scripts' standardized lasso, by scikit-learn."""
    names, *rows = csv.reader(file.read_text("utf-8").splitlines())
    columns = dict(zip(names, np.array(rows, dtype=float).T, strict=True))
    y = columns.pop(target)
    X = np.column_stack(list(columns.values()))
    coef = lasso(X / X.std(axis=0), y, 0.5).coef_ / X.std(axis=0)
    model = {name: value for name, value in zip(columns, coef, strict=True) if value}
    return {"(intercept)": y.mean() - X.mean(axis=0) @ coef} | model


def assert_prints_the_model(done, file, target):
    assert done.returncode == 0, done.stderr
    printed = figures(done.stdout)
    assert 0 <= printed.pop("KKT residual") < 1e-6
    assert printed == pytest.approx(expected_model(file, target), rel=1e-8)


@pytest.fixture(scope="module")
def keyed_service(start_service):
    return start_service(api_keys=KEY)


@pytest.fixture(scope="module")
def typescript(service, tmp_path_factory):
    """A copy of the example, after the manual's commands."""
    require("TypeScript")
    root = tmp_path_factory.mktemp("typescript")
    built = shutil.ignore_patterns("node_modules", "generated", "dist")
    shutil.copytree(ROOT / "examples", root / "examples", ignore=built)
    done = shell(block("sh", "npm ci"), service, root, key="")
    assert done.returncode == 0, done.stdout + done.stderr
    return root / "examples" / "typescript"


@pytest.fixture(params=INTERPRETERS)
def script(request):
    require(request.param)
    if request.param == "TypeScript":
        return f"node {request.getfixturevalue('typescript')}/dist/fit.js"
    return SCRIPTS[request.param]


def test_a_script_fits_the_sample(script, service):
    assert_prints_the_model(shell(f"{script} examples/sample.csv y", service, key=""), SAMPLE, "y")


def test_a_script_sends_its_key_its_names_and_every_digit(script, keyed_service, tmp_path):
    random = np.random.default_rng(0)
    X = random.normal(size=(30, 3)) * [1e-3, 1, 100]
    table = np.column_stack([X @ [5000, 0, -0.03] + random.normal(size=30), X])
    file = tmp_path / "my table.csv"
    np.savetxt(file, table, delimiter=",", header="a & b,tiny dose,idle,R+D", comments="")
    assert_prints_the_model(shell(f"{script} '{file}' 'a & b'", keyed_service), file, "a & b")


def test_a_script_reports_the_cause_of_an_error(script, keyed_service):
    done = shell(f"{script} examples/sample.csv smokr", keyed_service)
    assert (done.returncode, done.stdout) == (1, "")
    assert "Did you mean 'smoker'?" in done.stderr


def test_the_generated_types_catch_mistakes(typescript, service):
    source = (typescript / "fit.ts").read_text()
    wrong = source.replace("fit.result.warnings", "fit.result.warning")
    (typescript / "fit.ts").write_text(wrong.replace("standardize: true", 'standardize: "yes"'))
    done = shell("npm run build", service, typescript)
    assert "Property 'warning' does not exist" in done.stdout
    assert "'string' is not assignable to type 'boolean" in done.stdout


def test_the_lock_file_pins_versions_and_names_no_registry():
    lock = json.loads((ROOT / "examples" / "typescript" / "package-lock.json").read_text())
    packages = [package for path, package in lock["packages"].items() if path]
    assert packages
    assert all("integrity" in package and "resolved" not in package for package in packages)


def test_the_manuals_r_request(service, tmp_path):
    require("R")
    export = 'write.csv(cbind(X, mtcars$mpg), "cars.csv", row.names = FALSE)'
    (tmp_path / "inline.R").write_text(
        block("r", "toJSON").replace(PRINTED_URL, service.url) + export
    )
    done = shell("Rscript inline.R", service, tmp_path)
    assert done.returncode == 0, done.stderr
    cars = np.loadtxt(tmp_path / "cars.csv", delimiter=",", skiprows=1)
    coef = lasso(cars[:, :3], cars[:, 3], 0.123456).coef_  # it keeps to the bound by itself
    expected = dict(zip(["wt", "hp", "qsec"], coef, strict=True))
    assert figures(done.stdout) == pytest.approx(expected, rel=1e-8)


def test_the_manuals_saved_report(service, tmp_path):
    require("curl")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    done = shell(block("sh", "report.html"), service, tmp_path)
    assert done.returncode == 0, done.stderr
    assert "chosen by 5-fold cross-validation" in (tmp_path / "report.html").read_text()


def test_the_manuals_output_is_the_samples_model():
    printed = figures(block("text", "(intercept)"))
    del printed["KKT residual"]
    assert printed == pytest.approx(expected_model(SAMPLE, "y"), rel=1e-5)


def test_the_generator_writes_the_sample(tmp_path):
    made = tmp_path / "sample.csv"
    subprocess.run([sys.executable, ROOT / "examples" / "make_sample.py", made], check=True)
    assert made.read_bytes() == SAMPLE.read_bytes()
