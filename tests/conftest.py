import gc
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.needs import missing
from support.providers import Providers
from support.servers import InfluxDb, Mosquitto

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_SERVERS = {"stack", "providers", "mosquitto", "influxdb", "attempt", "station"}


def pytest_sessionstart(session):
    """Compile once, and not in every worker and daemon at the same time."""
    if hasattr(session.config, "workerinput"):
        return
    commands = [["-m", "commonwatt.daemon.planning.warm_up"]]
    # A few tests alone, or the quick ones, may not need the loop.
    if session.config.getoption("numprocesses", None) and not session.config.option.markexpr:
        commands.append([Path(__file__).parent / "support/compile_loop.py"])
    for process in [subprocess.Popen([sys.executable, *command]) for command in commands]:
        assert process.wait() == 0


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make quick` leaves out what is marked slow, and whatever starts a server."""
    for item in items:
        if not _SERVERS.isdisjoint(item.fixturenames):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Or the garbage collector would walk through every test and module again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def _cache_away_from_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_real_alerts():
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("COMMONWATT_ALERT_URLS", "COMMONWATT_PING_URL"):
            patch.delenv(variable, raising=False)
            patch.delenv(f"{variable}_FILE", raising=False)
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and right answers, which may not be shipped."""
    folder = os.environ.get("COMMONWATT_TEST_DATA")
    if not folder:
        missing("COMMONWATT_TEST_DATA is not set")
    return Path(folder).absolute()


@pytest.fixture
def stack():
    with ExitStack() as exits:
        yield exits


@pytest.fixture
def providers(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for provider in ("ENTSOE", "SOLCAST"):
        monkeypatch.setenv(f"COMMONWATT_{provider}_TOKEN", "token-51ce")
    with Providers() as server:
        yield server


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def influxdb(tmp_path):
    with InfluxDb(tmp_path / "influxdb") as server:
        yield server
