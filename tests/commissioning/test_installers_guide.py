"""The commands of docs/installing.md, in their order, against `battery-sim`."""

import re
from pathlib import Path

import pytest

from support.cli import background, call, run
from support.servers import free_port, is_listening, wait_for

pytestmark = pytest.mark.slow

GUIDE = (Path(__file__).parents[2] / "docs" / "installing.md").read_text()
QUICK = ["--set", "mqtt.heartbeat_seconds=0.15", "--set", "web.enabled=false"]


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL))


def test_the_guide_leads_to_a_live_site(tmp_path, monkeypatch, capsys, stack):
    monkeypatch.chdir(tmp_path)
    commands = [line.split()[1:] for line in blocks("sh").splitlines()]
    listing, printing, init, simulate, check, commission, shadow, live, status = commands
    log, port = tmp_path / "log", free_port()

    def output_of(command):
        code, output, errors = call(capsys, *command)
        assert code == 0, output + errors
        return output

    def has_a_reading():
        return '"soc"' in call(capsys, *status, "--json")[1]

    assert "sunspec-meter" in output_of(listing)
    assert "notes" in output_of(printing)
    output_of(init)
    with Path("site.toml").open("a") as site:
        site.write("\n" + blocks("toml").replace("5020", str(port)))
    stack.enter_context(background(log, *simulate, *QUICK))
    wait_for(lambda: is_listening(port))
    assert "SoC 50.0%" in output_of(check)

    too_early = run(*live, *QUICK)
    assert too_early.returncode == 2
    assert "commonwatt commission" in too_early.stderr
    with background(log, *shadow, *QUICK) as daemon:
        wait_for(has_a_reading)
        daemon.terminate()
        assert daemon.wait(30) == 0

    passed = run(*commission, *QUICK, input="y\n")
    assert passed.returncode == 0, passed.stdout + passed.stderr
    assert "pass  meters.0: It includes the battery." in passed.stdout
    with background(log, *live, *QUICK):
        wait_for(lambda: call(capsys, *status)[0] == 0)
