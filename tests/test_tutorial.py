import re
import shlex
from pathlib import Path

import pytest

from commonwatt_sim.example.exports import write_exports
from support.cli import call

pytestmark = pytest.mark.slow

PAGE = (Path(__file__).parents[1] / "docs/tutorial.md").read_text(encoding="utf-8")
QUICK = ["--years", 1, "--set", "planner.replan_minutes=720"]


def test_the_tutorial_runs(tmp_path, monkeypatch, capsys):
    """On four weeks of data, for one year, with two plans a day."""
    monkeypatch.chdir(tmp_path)
    write_exports(Path("board"), days=28)
    [site] = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    Path("board/site.toml").write_text(site)
    commands = [shlex.split(line) for line in re.findall(r"^commonwatt (.*)", PAGE, re.MULTILINE)]
    assert [words[0] for words in commands] == [*["inspect"] * 3, "check", "backtest", "study"]
    for words in commands:
        code, output, errors = call(capsys, *words, *QUICK * ("--out" in words))
        assert code == 0, errors
        assert "was measured" not in errors
        if words[0] == "inspect":
            advised = re.findall(r"^(?!file)\w+ = .*", output, re.MULTILINE)
            assert [line for line in advised if line not in site] == []
    for folder in ("backtest", "study"):
        report = Path("board", folder, "report.html").read_text(encoding="utf-8")
        assert "With realistic forecasts, this battery" in report
        assert "What each assumption is worth" in report
        assert "rests on only 28 days" in report
