import gzip
import io
import os
import pty
import re
import shlex
import subprocess
import sys
from signal import SIG_DFL, SIGINT, default_int_handler, getsignal, signal

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

from ssnfit.app.cli import fit_flags, fit_local, fit_progress, spec_flags
from ssnfit.app.readers import ReadOptions
from ssnfit.schema.spec import CVSpec, FitSpec, PathSpec
from tests.app.cli.conftest import ROOT

SAMPLE = "examples/sample.csv"
MANUAL = (ROOT / "docs/command-line.md").read_text()
DOCUMENTED = [line for line in MANUAL.splitlines() if re.match(r"(gzip .*\| )?ssnfit fit", line)]


def coefficients(record):
    coef = record["result"]["model"]["coef"]
    return dict(zip(coef["names"], coef["values"], strict=True))


def test_the_table(fit, square):
    run = fit(square, "--alpha", 1)
    assert (run.status, run.err) == (0, "")
    assert run.out.splitlines()[:5] == [
        "feature      coefficient",
        "-----------  -----------",
        "(intercept)  10",
        "a             1.66667",
        "b            -1",
    ]
    assert "4 rows, 2 features, target y" in run.out
    assert "converged; KKT residual" in run.out


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--l1 2 --l2 2", {"a": 5 / 3, "b": -1}),
        ("--l1 8,4,2 --l2 2", {"a": 5 / 3, "b": -1}),
        ("--l1-fraction 0.5", {"a": 1.5, "b": -0.5}),
        ("--alpha 1 --nonnegative", {"a": 5 / 3}),
        ("--alpha 1 --l1-ratio 1 --penalty-factors a=0", {"a": 3, "b": -1}),
        ("--alpha 1 --upper 1,none --lower=-0.5", {"a": 1, "b": -0.5}),
        ("--alpha 1 --drop b", {"a": 5 / 3}),
        ("""--spec '{"alpha": 9, "l1_ratio": 1}' --alpha 1""", {"a": 2, "b": -1}),
        ("--l2 4 --tikhonov difference1", {"a": 4 / 3, "b": -1 / 3}),
    ],
)
def test_flags_reach_the_solver(fit, square, flags, expected):
    assert coefficients(fit(square, "--json", *shlex.split(flags)).json) == pytest.approx(expected)


@pytest.mark.parametrize(("most", "shown"), [(1, "8 for constraints[0]"), (9, "all 0")])
def test_the_multiplier_of_a_constraint_is_printed(fit, square, most, shown):
    limit = f'[{{"matrix": {{"a": 1}}, "upper": {most}}}]'
    assert f"Multipliers  {shown}" in fit(square, "--l1", 0, "--constraints", limit).out


def test_every_field_has_a_flag():
    flags = spec_flags.STRENGTH_FLAGS | spec_flags.MODEL_FLAGS | spec_flags.SOLVER_FLAGS
    assert {*flags, "cv", "path", "select", "stability"} == set(FitSpec.model_fields)
    assert set(spec_flags.CV_FLAGS) == set(CVSpec.model_fields)
    assert set(spec_flags.PATH_FLAGS) == set(PathSpec.model_fields)
    assert set(fit_flags.READING_FLAGS) == set(ReadOptions.model_fields)


def test_with_no_strength_it_cross_validates(fit, square):
    record = fit(SAMPLE, "--json").json
    cv, model = record["result"]["cv"], record["result"]["model"]
    assert (cv["folds"], model["index"]) == (5, np.argmin(cv["mean_error"]))
    table = np.loadtxt(SAMPLE, delimiter=",", skiprows=1)
    spread, ratio = table[:, :-1].std(axis=0), model["l1"] / (model["l1"] + model["l2"])
    peer = ElasticNet(alpha=model["alpha"], l1_ratio=ratio, tol=1e-12)
    coef = peer.fit(table[:, :-1] / spread, table[:, -1]).coef_ / spread
    assert model["coef"]["values"] == pytest.approx(coef[coef != 0], abs=1e-6)
    assert fit(square, "--json").json["result"]["cv"]["folds"] == 4
    assert fit(square, "--json", "--no-cv").json["result"]["cv"] is None


def test_several_targets(fit, tmp_path):
    (tmp_path / "t.csv").write_text("a,p,q\n1,2,-3\n-1,-2,3\n")
    run = fit(tmp_path / "t.csv", "--target", "p", "--target", "q", "--l2", 2, "--json")
    assert {t["name"]: t["coef"]["values"][0] for t in run.json["targets"]} == pytest.approx(
        {"p": 1, "q": -1.5}
    )
    assert "2 of 2 targets converged" in fit(tmp_path / "t.csv", "--target", "p,q", "--l2", 2).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("absent.csv", "Cannot read absent.csv"),
        ("examples", "Cannot read examples"),
        (f"{SAMPLE} --target agee", "--target names 'agee', which is not a column. Did you mean"),
        (f"{SAMPLE} --l1=-1", "l1"),
        (f"{SAMPLE} --l1 nan", "--l1"),
        (f"{SAMPLE} --alpha 1 --l1 1", "alpha"),
        (f"{SAMPLE} --lower agee=0", "did you mean 'age'"),
        (f"{SAMPLE} --no-cv --folds 3", "--no-cv excludes --folds"),
        (f"{SAMPLE} --spec @absent.json", "cannot read absent.json"),
        (f"""{SAMPLE} --spec '{{"lambda": 1}}'""", "use l2"),
        (f"{SAMPLE} --decimal x", "decimal"),
        (f"{SAMPLE} --loss binomial", "here that is called logistic"),
    ],
)
def test_mistakes_exit_with_2(fit, arguments, words):
    run = fit(*shlex.split(arguments))
    assert (run.status, run.out) == (2, "")
    assert words in run.err


def test_limits_come_from_the_environment(fit, monkeypatch):
    monkeypatch.setenv("SSNFIT_MAX_ROWS", "10")
    assert "max_rows" in fit(SAMPLE).err


def test_a_model_that_did_not_converge_is_printed_with_status_3(fit):
    run = fit(SAMPLE, "--polynomial-degree", 3, "--l1", 1, "--l2", 1, "--max-iterations", 1)
    assert run.status == 3
    assert "NOT CONVERGED" in run.out
    assert "ssnfit: warning:" in run.err


def test_a_timeout_exits_with_1(fit):
    run = fit(SAMPLE, "--timeout-seconds", 1e-9)
    assert (run.status, run.out, "--timeout-seconds" in run.err) == (1, "", True)


def test_names_cannot_control_the_terminal(fit, square):
    square.write_text(square.read_text().replace("a,b", '\x1b[2Ja,"[red]b\nc"'))
    out = fit(square, "--alpha", 1).out
    assert "\x1b" not in out
    assert "\\x1b[2Ja" in out
    assert "[red]b\\nc" in out


@pytest.mark.parametrize(
    "command", [line for line in DOCUMENTED if SAMPLE in line and "--url" not in line]
)
def test_the_manual_runs_as_printed(fit, monkeypatch, command):
    piped = gzip.compress((ROOT / SAMPLE).read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(piped)))
    run = fit(*shlex.split(command.partition("ssnfit fit")[2], comments=True))
    assert (run.status, run.err) == (0, "")
    if command == DOCUMENTED[0]:  # its output is shown; the residuals' last digits may differ
        assert run.out.partition("KKT residual")[0] in MANUAL


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    screen, device = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(fit_progress, "_DELAY_SECONDS", 0)
    with os.fdopen(device, "w") as terminal, os.fdopen(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", terminal)
        with fit_progress.ProgressBar(enabled=True) as bar:
            bar.stage("Fitting")
            bar.advance_to(1, 4)
            text = shown.read(4096)
            while b"25%" not in text:
                text += shown.read(4096)
    assert re.search(rb"Fitting.*25%", text)


def test_an_interrupt_ends_the_process_even_inside_a_kernel(fit, square, monkeypatch):
    handlers = []
    monkeypatch.setattr(fit_local, "warm_up", lambda on_slow: handlers.append(getsignal(SIGINT)))
    previous = signal(SIGINT, default_int_handler)
    fit(square, "--alpha", 1)
    assert [*handlers, signal(SIGINT, previous)] == [SIG_DFL, default_int_handler]


def test_a_closed_pipe_and_an_ascii_locale_are_no_traceback(square):
    square.write_bytes(square.read_bytes().replace(b"a,", "größe,".encode()))
    closed, output = os.pipe()
    os.close(closed)
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "SSNFIT_URL": ""}
    command = [sys.executable, "-m", "ssnfit.app.cli", "fit", square, "--alpha", "1"]
    run = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, env=environment, cwd=ROOT)
    os.close(output)
    assert (run.returncode, b"Traceback" in run.stderr) == (141, False)
