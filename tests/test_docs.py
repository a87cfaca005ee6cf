import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

from commonwatt import load_site
from commonwatt.adapters.devices.catalogue import find_device
from commonwatt.adapters.devices.values import DeviceValues
from commonwatt.conditions import Conditions
from commonwatt.connections.site import Connections
from commonwatt.control import reasons
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.series.formats import recognise
from commonwatt.words import words
from commonwatt_sim import example_site
from support.cli import call, document

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ARCHITECTURE = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
MONDAY = 1_801_440_000  # 2027-02-01T00:00Z


def test_generated_pages_are_up_to_date():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_name_headings_that_exist(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text("utf-8")):
        text = (page.parent / file if file else page).read_text("utf-8").lower()
        headings = re.findall(r"^#+ (.*)", text, re.MULTILINE)
        assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], file


def test_the_architecture_names_files_that_exist():
    named = set(re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", ARCHITECTURE)) - {"series/formats/acme.py"}
    folders = [ROOT / name for name in ("service", "simulator", "tests")]
    paths = [path.as_posix() for folder in folders for path in folder.rglob("*")]
    assert named
    assert [n for n in named if not any(p.endswith("/" + n.rstrip("/")) for p in paths)] == []


def examples(heading):
    return re.findall(r"```\w+\n(.*?)```", ARCHITECTURE.split(f"### {heading}\n")[1], re.DOTALL)


def sunny_hours(count):
    inputs = {"price": 60.0, "pv": 30.0, "load": 10.0}
    return Conditions.from_inputs(MONDAY, 3600, {k: np.full(count, v) for k, v in inputs.items()})


def test_the_example_hour_earns_one_euro():
    plain = {"battery": {"capacity_kwh": 100}, "incentive": {}, "market": {}}
    charged = np.array([20.0])
    booked = Market(example_site(plain)).value(sunny_hours(1), charged, 0 * charged, charged)
    sums = {name: values.sum() for name, values in booked.items()}
    found = sums["arbitrage_eur"], sums["incentive_eur"], cash_eur(sums)
    assert found == pytest.approx((-1.2, 2.2, 1))


def test_the_example_device_counts_export_as_negative(tmp_path):
    (tmp_path / "acme.toml").write_text(examples("A device")[0])
    values = DeviceValues(find_device("acme.toml", tmp_path), stale_seconds=10)
    values.update({"power": 2.0}, now=0)
    assert values.quantity("power_kw", now=0) == -2


def test_the_example_tariff_is_dearer_by_day():
    site = example_site({"tariff": tomllib.loads(examples("A tariff")[0])})
    prices = Connections(site).battery.prices(sunny_hours(24))
    assert prices.buy[[2, 12]] == pytest.approx([0.132, 0.22])


def test_the_example_format_is_read(tmp_path, monkeypatch, capsys):
    table, reader = examples("A file format")[:2]
    (tmp_path / "acme.csv").write_text(table)
    (tmp_path / "acme.py").write_text(reader)
    read = runpy.run_path(str(tmp_path / "acme.py"))["read"]
    monkeypatch.setattr(recognise, "_TABLES", (*recognise._TABLES, read))
    found = document(capsys, "inspect", tmp_path / "acme.csv")
    assert (found["format"], found["sum"]) == ("acme", 3)
    assert found["first"].startswith("2027-01-31T23:00")


def test_no_page_has_a_gap_left_to_fill():
    gap = re.compile(r"@@\w+@@|\bTODO\b")
    assert [page.name for page in PAGES if gap.search(page.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize("file", sorted(ROOT.glob("config/*.toml")), ids=lambda file: file.name)
def test_example_sites_pass_their_check(file, capsys):
    assert load_site(file).site.id == file.stem
    code, _, errors = call(capsys, "check", file, "--offline")
    assert code == 0, errors


def test_every_reason_and_alarm_in_the_code_has_its_words():
    source = "".join(file.read_text() for file in ROOT.glob("service/**/*.py"))
    raised = re.findall(r'(?:(?:raise|set)_\(\s*|troubles\[)"(\w+)"|"(\w+_rejected)"', source)
    assert {a or b for a, b in raised} == set(words()["alarms"]) == set(words()["remedies"])
    codes = {value for name, value in vars(reasons).items() if name.isupper()}
    assert codes == set(words()["reasons"])
