import pytest

from support import rigged
from support.cli import background
from support.live import Listener, write_live_site


@pytest.fixture
def listener(mosquitto):
    with Listener(mosquitto) as client:
        yield client


@pytest.fixture
def start(tmp_path, stack, mosquitto):
    """Start a daemon on the site file `tmp_path / "site.toml"`, and return its process."""

    def start_daemon(settings=None, *flags, rig=False, series=None, **options):
        site = write_live_site(tmp_path, mosquitto, settings, **series or {})
        how = {"command": rigged.COMMAND} if rig else {}
        arguments = [site] if rig else ["run", site, *flags]
        return stack.enter_context(background(tmp_path / "log", *arguments, **how, **options))

    return start_daemon
