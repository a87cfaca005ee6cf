"""The product as a user installs it."""

import json
import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

from support.needs import missing

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def check(*command, **options):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    arguments = list(map(str, command))
    done = subprocess.run(arguments, capture_output=True, text=True, env=env, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_help_loads_no_solver_and_no_pandas():
    script = (
        "import atexit, sys; from commonwatt.cli import main;"
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    output = check(sys.executable, "-c", script, "--help")
    assert "backtest" in output
    loaded = set(output.splitlines()[-1].split())
    assert "typer" in loaded
    assert not loaded & {"pandas", "numpy", "numba", "pyomo", "highspy"}


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_works_outside_the_checkout(tmp_path, source):
    """The dependencies are borrowed from this environment, so that no host is contacted."""
    pip = [sys.executable, "-m", "pip"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"]
    if source == "wheel":
        check(*pip, "wheel", *offline, "--wheel-dir", tmp_path, ROOT)
        [package] = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        missing("this is not a git checkout")
    check(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    python, command = tmp_path / "venv/bin/python", tmp_path / "venv/bin/commonwatt"
    [packages] = (tmp_path / "venv/lib").glob("*/site-packages")
    (packages / "borrowed.pth").write_text(site.getsitepackages()[0])
    check(python, "-m", "pip", "install", "--ignore-installed", *offline, package)

    for compiled in ROOT.glob(
        "service/**/*.nb[ic]"
    ):  # Valid for the same source, and slow to make.
        copy = packages / compiled.relative_to(ROOT / "service")
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)

    where = check(python, "-c", "import commonwatt_sim as s; print(s.__file__)", cwd=tmp_path)
    assert where.startswith(str(packages))
    summary = json.loads(check(command, "backtest", "--years", 1, "--json", cwd=tmp_path))
    assert summary["plans"] == 8760
    assert "kW (plan)" in check(command, "demo", "--seconds", 5, cwd=tmp_path)
