from contextlib import closing

from commonwatt.adapters.journal import journal as journals
from commonwatt.adapters.journal.batch import Batch
from commonwatt.web import events
from support.sites import START, make_site


def test_a_flapping_alarm_neither_prunes_nor_hides_an_order(tmp_path, monkeypatch):
    monkeypatch.setattr(journals, "MAX_EVENTS", 10)
    monkeypatch.setattr(events, "MAX_EVENTS", 4)
    site = make_site(tmp_path, price=[1])
    site.storage.directory.mkdir()
    order = START, "order", {"replacement": True, "soh": 0.9, "via": "command line"}
    flaps = [(START + n, "alarm_cleared", {"code": "soc_low"}) for n in range(1, 30)]
    with closing(journals.Journal(site.storage.directory / "journal.sqlite")) as journal:
        journal.write(Batch(events=[order, *flaps]))
        journal.prune(site.storage)
        assert len(journal.events(START, START + 60, ["alarm_cleared"], 100)) == 10
    found = events.read_events(site, START, START + 60)
    assert [event.kind for event in found.events] == ["alarm_cleared"] * 4 + ["replacement", "soh"]
    assert (found.truncated, found.events[0].time.timestamp()) == (True, START + 29)
