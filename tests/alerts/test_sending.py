"""Real Apprise and real threads, against a webhook on loopback."""

import io
import logging
import signal
import time
from contextlib import ExitStack

import pytest

from commonwatt import load_site
from commonwatt.adapters.notifications import Address, Message, read_recipients
from commonwatt.control.alarms import Alarm
from commonwatt.daemon.alerts.alerter import Alerter
from commonwatt.errors import InputError
from support.cli import background, call, document, refusal
from support.live import Listener, write_live_site
from support.servers import LOOPBACK, free_port, wait_for
from support.sites import START, bare_site, write_site
from support.webhook import SECRET, Webhook

URLS, PING = "COMMONWATT_ALERT_URLS", "COMMONWATT_PING_URL"


@pytest.fixture
def hook(stack, monkeypatch):
    monkeypatch.setenv("no_proxy", LOOPBACK)
    return stack.enter_context(Webhook())


@pytest.fixture
def logged(stack, caplog):
    """All that reaches the root logger. `caplog` also listens to loggers that do not propagate."""
    caplog.set_level(logging.DEBUG)
    handler = logging.StreamHandler(io.StringIO())
    logging.root.addHandler(handler)
    stack.callback(logging.root.removeHandler, handler)
    return handler.stream


@pytest.fixture
def site_file(tmp_path):
    return write_site(tmp_path, {"site.name": "Hall"}, price=[100] * 48)


def test_a_silent_battery_is_reported_once_across_an_outage_and_a_restart(
    tmp_path, stack, mosquitto, hook, monkeypatch, capsys
):
    (tmp_path / "urls").write_text(f"# The operator\n{hook.url}\n")
    monkeypatch.setenv(PING, hook.ping_url)
    settings = {
        "alerts": {"after_seconds": 0.5, "urls_file": "urls"},
        "mqtt.heartbeat_seconds": 0.1,
        "mqtt.telemetry_timeout_seconds": 1.5,
    }
    site, log = write_live_site(tmp_path, mosquitto, settings), tmp_path / "log"
    listener = stack.enter_context(Listener(mosquitto))
    added, hook.status = stack.enter_context(Webhook()), 503
    with background(log, "run", site):
        wait_for(lambda: "Alerts wait for address 1 (JSON): HTTP 503" in log.read_text())
    assert "has not taken 1 of its messages" in call(capsys, "alerts", site)[1]

    hook.status, hook.pings = 200, 0
    with background(log, "run", site) as daemon:
        wait_for(lambda: hook.messages)
        listener.next_alarm("battery_silent")
        assert hook.kinds == ["failure"]
        (tmp_path / "urls").write_text(f"nonsense://{SECRET}")
        assert "The old settings stay in force" in refusal(capsys, "reload", site)
        (tmp_path / "urls").write_text(f"{hook.url}\n{added.url}")
        assert call(capsys, "reload", site)[0] == 0
        with listener.reporting():
            wait_for(lambda: "success" in hook.kinds and added.kinds == ["success"])
            daemon.send_signal(signal.SIGTERM)
            assert daemon.wait(30) == 0
    assert [message["title"] for message in hook.messages] == [
        "test: The battery is silent",
        "test: Cleared: The battery is silent",
    ]
    assert hook.pings == 1
    assert "has not taken" not in call(capsys, "alerts", site)[1]
    kept = [file.read_bytes() for file in (log, *tmp_path.glob("state/*")) if file.is_file()]
    published = [message.payload for _, message in listener.messages]
    assert SECRET.encode() not in b"".join(kept + published)


def test_a_hanging_address_delays_nothing_and_a_reload_repeats_nothing(
    tmp_path, site_file, stack, hook, monkeypatch
):
    slow, added = stack.enter_context(Webhook()), stack.enter_context(Webhook())
    slow.answering.clear()
    site = load_site(site_file, {"alerts.after_seconds": 0, "storage.directory": str(tmp_path)})
    alerter, alarms = Alerter(site), [Alarm("battery_silent", "Silent.", START)]

    def beat_until(condition):
        def beat():
            began = time.monotonic()
            alerter.observe(list(alarms), START)
            assert time.monotonic() - began < 1
            return condition()

        wait_for(beat, 20)

    def reload(*urls):
        monkeypatch.setenv(URLS, " ".join(urls))
        alerter.use(site)

    with ExitStack() as running:
        alerter.start(running)
        reload(slow.url, hook.url)
        beat_until(lambda: hook.messages and slow.requests)
        with pytest.raises(InputError):
            reload("nonsense://a")
        reload(added.url, slow.url, hook.url)
        alarms.clear()
        beat_until(lambda: "success" in hook.kinds)
        assert slow.messages == []
        slow.answering.set()
        beat_until(lambda: "success" in slow.kinds and added.messages)
    assert slow.kinds == hook.kinds == ["failure", "success"]
    assert added.kinds == ["success"]


def test_the_test_message_goes_to_each_address_and_shows_no_url(
    site_file, hook, stack, monkeypatch, capsys, logged
):
    monkeypatch.setenv(URLS, hook.url)
    monkeypatch.setenv(PING, hook.ping_url)
    assert document(capsys, "alerts", site_file, "--test")["ok"]
    assert (hook.messages[0]["title"], hook.pings) == ("Hall: Test of alerts", 1)

    refusing = stack.enter_context(Webhook())
    refusing.status = 403
    closed = f"json://{LOOPBACK}:{free_port()}/{SECRET}"
    monkeypatch.setenv(URLS, f"{refusing.url}, {closed},{hook.url}")
    monkeypatch.setenv(PING, refusing.ping_url)
    code, output, errors = call(capsys, "alerts", site_file, "--test")
    assert code == 1
    assert output.splitlines() == [
        "failed  alerts: the message to address 1 (JSON): HTTP 403",
        "failed  alerts: the message to address 2 (JSON): no connection",
        "ok      alerts: the message to address 3 (JSON) was sent",
        "failed  alerts: the ping to the monitor: HTTP 403",
    ]
    assert SECRET not in errors + logged.getvalue()


def test_check_reports_on_alerts_and_sends_nothing(site_file, hook, monkeypatch, capsys):
    def verdicts():
        checks = document(capsys, "check", site_file)["checks"]
        return [check["verdict"] for check in checks if check["subject"] == "alerts"]

    assert verdicts() == ["note"]
    assert URLS in refusal(capsys, "alerts", site_file, "--test")
    monkeypatch.setenv(URLS, hook.url)
    monkeypatch.setenv(PING, hook.ping_url)
    assert verdicts() == ["ok", "ok"]
    assert (hook.requests, hook.pings) == (0, 0)


@pytest.mark.parametrize(
    ("variable", "value", "remedy"),
    [
        (URLS, f"json://{LOOPBACK}/a nonsense://{SECRET}", "URL 2 of"),
        (URLS, SECRET, "URL 1 of"),
        (URLS, f"json://[{SECRET}", "URL 1 of"),
        (URLS, " ".join(f"json://{LOOPBACK}/{SECRET}{n}" for n in range(21)), "over 20"),
        (PING, f"ftp://{LOOPBACK}/{SECRET}", "http://"),
        (PING, f"http://{LOOPBACK}:{SECRET}", "http://"),
        ("alerts.urls_file", f"json://{LOOPBACK}/{SECRET}", "Give a path"),
        ("alerts.urls", f"json://{LOOPBACK}/{SECRET}", "never from the site file"),
    ],
    ids=range(8),
)
def test_a_bad_url_is_refused_and_not_shown(
    site_file, monkeypatch, capsys, logged, variable, value, remedy
):
    settings = [f"--set={variable}={value}"] if "." in variable else []
    if not settings:
        monkeypatch.setenv(variable, value)
    errors = refusal(capsys, "alerts", site_file, *settings)
    assert remedy in errors
    assert SECRET not in errors + logged.getvalue()


def test_a_url_may_list_receivers_and_counts_once(monkeypatch):
    url = f"mailto://{LOOPBACK}?from=a@example.org&to=b@example.org,c@example.org"
    monkeypatch.setenv(URLS, f"{url},{url}\n")
    assert [address.url for address in read_recipients(bare_site().alerts).addresses] == [url]


def test_each_receiver_of_a_url_gets_each_message_once(tmp_path, site_file, hook, monkeypatch):
    hook.refuses = lambda message: message["topic"] == "gone"
    monkeypatch.setenv(URLS, f"ntfy://{LOOPBACK}:{hook.server_port}/gone/phone?mode=private")
    site = load_site(site_file, {"alerts.after_seconds": 0, "storage.directory": str(tmp_path)})
    alerter, alarms = Alerter(site), [Alarm("battery_silent", "Silent.", START)]
    with ExitStack() as running:
        alerter.start(running)
        wait_for(lambda: alerter.observe(alarms, START) or (hook.messages and alerter.refusals()))
        wait_for(lambda: alerter.observe([], START) or len(hook.messages) == 2)
    assert [(message["topic"], message["title"]) for message in hook.messages] == [
        ("phone", "Hall: The battery is silent"),
        ("phone", "Hall: Cleared: The battery is silent"),
    ]
    assert (
        alerter.refusals() == "Messages to receiver 1 of address 1 (ntfy) are refused (HTTP 403)."
    )


def test_markup_in_a_message_stays_text(hook):
    message = Message("Hall", "<b>a</b> [b](c) :smile:", "info")
    for options in ("emojis=yes", "format=html", "format=markdown"):
        Address(1, f"{hook.url}?{options}").receivers[0].send(message)
    plain, html, markdown = (received["message"] for received in hook.messages)
    assert plain == message.body
    assert "&lt;b&gt;" in html
    assert r"\[b\]" in markdown
