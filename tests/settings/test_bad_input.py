import pytest

from commonwatt import load_site
from support.cli import call, refusal
from support.sites import START, write_series, write_site


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path, price=[100] * 96, pv=[1] * 96)


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("battery.capacity_kw=5", ["battery.capacity_kw", "Did you mean 'capacity_kwh'"]),
        ("batery.soc_min=0.1", ["batery", "Did you mean 'battery'"]),
        ("battery.capacity_kwh=-1", ["battery.capacity_kwh", "greater than 0"]),
        ("battery.capacity_kwh=nan", ["battery.capacity_kwh"]),
        ("battery.capacity_kwh=true", ["battery.capacity_kwh"]),
        ("battery.soc_min=10", ["battery.soc_min"]),
        ("battery.soc_max=0", ["soc_min", "below soc_max"]),
        ("planner.mode=arbitrag", ["planner.mode", "self_consumption"]),
        ("planner.step_minutes=20", ["planner.step_minutes", "15, 30 or 60"]),
        ("planner.replan_minutes=90", ["replan_minutes", "multiple"]),
        ("site.timezone=Europe/Roma", ["site.timezone", "Europe/Rome"]),
        ("site.id=a/#", ["site.id"]),
        ("site.id=a b,c=d", ["site.id"]),
        ("mqtt.password=hunter2", ["mqtt.password", "environment"]),
        ("inputs.price.file=absent.csv", ["inputs.price", "absent.csv"]),
        ("inputs.pv.column=valeu", ["inputs.pv", "valeu", "'value'"]),
        ("inputs.price.unit=kWh", ["inputs.price", "unit"]),
        ("battery.capacity_kwh.x=1", ["battery.capacity_kwh"]),
        ("battery", ["section.key=value"]),
    ],
)
def test_a_bad_setting_is_named(site, capsys, assignment, words):
    message = refusal(capsys, "backtest", site, "--set", assignment)
    assert [word for word in words if word not in message] == [], message
    assert "hunter2" not in message


def test_series_of_different_times_are_both_named(site, capsys):
    write_series(site.parent / "pv.csv", [1] * 96, START + 30 * 86400)
    message = refusal(capsys, "backtest", site)
    assert "inputs.price (price.csv, 2023-06-01" in message
    assert "inputs.pv (pv.csv, 2023-07-01" in message


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (["plan", "--at", "noon", "--soc", "0.5"], "ISO 8601"),
        (["plan", "--at", "2023-10-29T02:30", "--soc", "0.5"], "clock change"),
        (["plan", "--at", "2023-06-01T00:00Z", "--soc", "50"], "fraction"),
        (["backtest", "--years", "0"], "years"),
        (["backtest", "--years", "1", "--days", "1"], "not both"),
    ],
)
def test_a_bad_argument_is_named(site, capsys, arguments, word):
    assert word in refusal(capsys, *arguments, site)


@pytest.mark.parametrize(
    ("content", "word"),
    [
        (None, "commonwatt init"),
        (b"[site\n", "line 1"),
        (b"a = " + b"[" * 5000, "nested"),
        (b"#" * 3_000_000, "at most"),
        (b"", "site: is required"),
    ],
    ids=["absent", "syntax", "deep", "large", "empty"],
)
def test_a_bad_site_file_is_explained(tmp_path, capsys, content, word):
    if content is not None:
        (tmp_path / "site.toml").write_bytes(content)
    assert word in refusal(capsys, "check", tmp_path / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_file_from_a_windows_editor_reads_the_same(site, encoding):
    text = site.read_text() + 'site.name = "Comunità"\n'
    site.write_text(text)
    clean = load_site(site)
    site.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_site(site) == clean


def test_init_writes_a_site_that_works_and_overwrites_nothing(tmp_path, capsys):
    assert call(capsys, "init", tmp_path)[0] == 0
    code, output, _ = call(capsys, "check", tmp_path / "site.toml")
    assert (code, "ok      run" in output) == (0, True), output
    assert "exists already" in refusal(capsys, "init", tmp_path)
