"""Each section that `init` shows as a comment works once the `#` is taken away."""

import re

import pytest

from support.cli import call, document
from support.live import Listener
from support.servers import LOOPBACK, free_port
from support.sunspec_site import serving
from support.webhook import Webhook


@pytest.fixture
def uncommented(tmp_path, capsys):
    def write(heading, **local):
        """`local` points keys at this machine."""
        assert call(capsys, "init", tmp_path)[0] == 0
        file = tmp_path / "site.toml"
        text = file.read_text()
        [block] = re.findall(rf"^# {re.escape(heading)}\n(?:# .*\n)+", text, re.MULTILINE)
        lines = [line[2:] for line in block.splitlines() if line.split()[1] not in local]
        lines += [f"{key} = {value!r}" for key, value in local.items()]
        file.write_text(text.replace(block, "\n".join([*lines, ""])))
        return file

    return write


def verdicts(capsys, *arguments):
    checks = document(capsys, "check", *arguments)["checks"]
    assert [c for c in checks if re.search("no effect on .*`run`,|implausible", c["detail"])] == []
    return {check["subject"]: check["verdict"] for check in checks}


def test_the_feed(uncommented, providers, capsys):
    site = uncommented("[[inputs.price.feeds]]", url=providers.url)
    site.write_text(re.sub(r"(\[inputs.price\]\n)(.+\n)+", r"\1", site.read_text()))
    assert verdicts(capsys, site)["price"] == "ok"
    assert providers.requests[0][1]["bzn"] == "IT-North"


def test_the_device(uncommented, capsys):
    site = uncommented("[controller]", host=LOOPBACK, port=free_port())
    with serving(site):
        assert verdicts(capsys, site)["controller"] == "ok"


def test_the_meter(uncommented, mosquitto, capsys):
    site = uncommented("[[meters]]")
    reading = "/shellypro3em-hall/status/em:0", {"total_act_power": 1500}
    with Listener(mosquitto) as meter, meter.reporting(lambda: meter.publish(*reading)):
        assert verdicts(capsys, site, f"--set=mqtt.port={mosquitto.port}")["meters.0"] == "ok"


def test_alerts(uncommented, capsys, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    site = uncommented("[alerts]")
    with Webhook() as hook:
        site.with_name("alert-urls.txt").write_text(hook.url)
        assert document(capsys, "alerts", site, "--test")["ok"]
    assert hook.kinds == ["info"]
