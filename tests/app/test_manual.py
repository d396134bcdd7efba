"""docs/api.md runs as printed, and names every route."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.app.calls import ok

ROOT = Path(__file__).parents[2]
MANUAL = (ROOT / "docs" / "api.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", MANUAL, re.MULTILINE | re.DOTALL)


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="needs curl and jq")
def test_the_commands_run_as_printed(service, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")

    def run(script):
        environment = os.environ | {"SSNFIT_URL": service.url, "no_proxy": "*"}
        command = ["bash", "-euo", "pipefail", "-c", script]
        return subprocess.check_output(
            command, cwd=tmp_path, env=environment, text=True, timeout=300
        )

    *good, bad = blocks("sh")
    strict = 'curl() { command curl --fail "$@"; }\n'
    output = run(strict + "".join(good) + "unset -f curl; echo REFUSAL\n" + bad)
    answers, _, refusal = output.partition("REFUSAL")
    assert '"succeeded"' in answers and "event: done" in answers
    assert not re.search(r"^null$", answers, re.MULTILINE)
    assert json.loads(answers[answers.rindex("{") :])["predictions"] == [pytest.approx([4, 1])]
    assert json.loads(refusal) == json.loads(blocks("json")[0])
    header = (tmp_path / "coefficients.csv").read_text().splitlines()[0]
    assert f"`{header}`" in MANUAL


def test_every_route_is_listed(client):
    for path in ok(client.get("/openapi.json"))["paths"]:
        printed = re.sub(r"\{\w+_id\}", "{id}", path).replace("{index}", "{k}")
        assert f"{printed}`" in MANUAL or f"`{printed.rpartition('{id}')[2]}`" in MANUAL
