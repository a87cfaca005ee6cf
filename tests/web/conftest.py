import pytest

from support.station import TOKEN, FakeStation, serving


@pytest.fixture(scope="session")
def fake(tmp_path_factory):
    """A fake station and its address. One serves all tests, so that a month is settled once."""
    station = FakeStation(tmp_path_factory.mktemp("station"))
    with serving(station, TOKEN) as station.address:
        yield station


@pytest.fixture
def station(fake):
    fake.reset()
    return fake
