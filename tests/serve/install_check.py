"""Installs the committed project from each kind of source, and fits the README's example.

    python -m tests.serve.install_check

The installs replace each other in one new environment. Each runs inside a project that has packages
of its own with the names of ours. This takes minutes, so it is not one of the tests.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from benchmarks.live_service import Service

ROOT = Path(__file__).parents[2]
README_URL = r"(http://)?(127\.0\.0\.1|localhost):8000"
IMPORTS = """
import importlib.metadata, importlib.util, app.own, store.own, worker.own, solver, ssnfit
names = importlib.metadata.packages_distributions()
assert {name for name in names if "ssnfit" in names[name]} <= {"ssnfit", "solver"}
assert not any(map(importlib.util.find_spec, ["benchmarks", "tests"]))
assert ssnfit.__version__ == importlib.metadata.version("ssnfit")
assert all(getattr(ssnfit, name) is getattr(solver, name) for name in solver.__all__)
assert ssnfit.fit([[1.0], [2.0]], [1.0, 2.0], l1=0).converged
"""


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def readme_example(clone):
    """The first block of shell commands that asks the service for a fit."""
    blocks = re.findall(r"```(?:sh|bash)\n(.*?)```", (clone / "README.md").read_text(), re.DOTALL)
    return next(block for block in blocks if "curl" in block and "/v1/fits" in block)


def check_names(programs, folder):
    """The user's packages first have no __init__.py, and then one. Last, they add a `solver`."""
    for package in ("app", "store", "worker"):
        (folder / package).mkdir()
        (folder / package / "own.py").touch()
    run(programs / "python", "-c", IMPORTS, cwd=folder)
    for package in ("app", "store", "worker"):
        (folder / package / "__init__.py").touch()
    run(programs / "python", "-c", IMPORTS, cwd=folder)
    (folder / "solver.py").write_text("raise SystemExit('ssnfit imported a module of its user')")
    os.environ["PYTHONPATH"] = str(folder)
    run(programs / "ssnfit", "fit", "examples/sample.csv", "--l1", "120", cwd=folder)


def check(name, requirement, programs, clone, folder):
    print(f"{name}: installing", flush=True)
    shutil.copytree(clone / "examples", folder / "examples")
    pip = [programs / "pip", "--quiet"]
    run(*pip, "--quiet", "uninstall", "--yes", "ssnfit", cwd=folder)
    run(*pip, "install", "--constraint", clone / "constraints.txt", *requirement, cwd=folder)

    check_names(programs, folder)

    print(f"{name}: starting", flush=True)
    with Service(folder, [str(programs / "ssnfit")], workers=2) as service:
        # Later installs find the kernels that the first one compiled.
        assert ("Compiling the solver" in service.output()) == (name == "wheel"), service.output()
        script, found = re.subn(README_URL, service.url, readme_example(clone))
        assert found, "the example names no address"
        print(run("bash", "-euo", "pipefail", "-c", script, cwd=folder)[:200])
        fits = service.client.get("/v1/fits").json()["items"]
        assert fits, "the example made no fit"
        for fit in fits:
            assert service.client.get(f"/v1/fits/{fit['id']}").json()["result"]["converged"]
            service.client.get(f"/v1/fits/{fit['id']}/report").raise_for_status()
        for page in ("/", "/docs"):
            service.client.get(page).raise_for_status()
    assert service.process.returncode == 0, service.output()
    run(programs / "python", "-c", "import ssnfit; ssnfit.warm_up()", cwd=folder)
    del os.environ["PYTHONPATH"]
    print(f"{name}: passed", flush=True)


def make_sources(clone, work):
    """pip's arguments for each way in which the project reaches a user."""
    unlinked, archive = work / "unlinked", work / "main.zip"
    run("git", "clone", "--quiet", "--config", "core.symlinks=false", clone, unlinked, cwd=work)
    assert (unlinked / "ssnfit" / "solver").is_file()
    run("git", "archive", "--prefix=ssnfit-main/", "--output", archive, "HEAD", cwd=clone)
    run(sys.executable, "-m", "build", "--outdir", work, clone, cwd=work)
    return {
        "wheel": list(work.glob("*.whl")),
        "sdist": list(work.glob("*.tar.gz")),
        "git": [f"git+{clone.as_uri()}"],
        "zip": [archive],
        "checkout without links": [unlinked],
        "editable without links": ["--editable", unlinked],
    }


def main():
    os.environ.pop("PYTHONPATH", None)
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        clone, programs = work / "clone", work / "venv" / "bin"
        run("git", "clone", "--quiet", ROOT, clone, cwd=work)
        venv.create(programs.parent, with_pip=True)
        os.environ["PATH"] = f"{programs}{os.pathsep}{os.environ['PATH']}"
        os.environ["SSNFIT_KERNEL_CACHE"] = str(work / "kernels")
        for name, requirement in make_sources(clone, work).items():
            check(name, requirement, programs, clone, work / name)


if __name__ == "__main__":
    main()
