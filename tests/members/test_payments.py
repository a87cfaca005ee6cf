import re
from datetime import date
from decimal import Decimal
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
import xmlschema

from commonwatt import load_site
from support.cli import call, refusal
from support.community import NO_BATTERY, write_community
from support.operator_files import write_eda_report
from support.trials import write_files

OURS, ROOF, HOME = "AT611904300234573201", "NL91ABNA0417164300", "DE89370400440532013000"
NAME = '=Müller & <Söhne>\x07 "1"'
MANDATE = {"mandate_id": "M-1", "mandate_date": date(2023, 1, 5)}
MEMBERS = {
    "roof": {"pv": [3] * 24, "iban": ROOF.lower(), "name": NAME},
    "home": {"load": [1] * 24, "iban": HOME, **MANDATE},
    "shop": {"load": [2] * 24},
}
TERMS = NO_BATTERY | {"site.timezone": "UTC"}
TERMS |= {"incentive.eur_per_mwh": 0, "tariff.import_eur_per_mwh": 200}
TERMS |= {"sharing": {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 100}}
TERMS |= {"community": {"key": "metered", "iban": OURS, "creditor_id": "DE98ZZZ09999999999"}}
DAY = "--from", "2023-06-01", "--to", "2023-06-01"


def bank_file(file, schema):
    """Each account's amount, once the file has passed its schema and its own sum."""
    xmlschema.XMLSchema(str(files("sepaxml") / f"schemas/{schema}.xsd")).validate(str(file))
    root = ElementTree.parse(file).getroot()
    orders = root.findall(".//{*}CdtTrfTxInf") + root.findall(".//{*}DrctDbtTxInf")
    amounts = {o.findtext(".//{*}IBAN"): Decimal(o.findtext(".//{*}InstdAmt")) for o in orders}
    assert Decimal(root.findtext(".//{*}GrpHdr/{*}CtrlSum")) == sum(amounts.values())
    return {iban: float(eur) for iban, eur in amounts.items()}


def test_bank_files_are_valid_and_hold_what_is_due(tmp_path, capsys, caplog):
    site, out = write_community(tmp_path, MEMBERS, TERMS), tmp_path / "out"
    code, *printed = call(
        capsys, "settle", site, *DAY, "--close", "--out", out, "--pay-on", "2023-07-03", "--json"
    )
    assert code == 0, printed
    table = pd.read_csv(out / "payments.csv")
    assert table["due_eur"].tolist() == [-7.2, 2.4, 4.8]
    assert table["way"].tolist() == ["transfer", "direct debit", "member pays"]
    assert table["name"][0] == f"'{NAME}"
    assert bank_file(out / "transfers.xml", "pain.001.001.09") == {ROOF: 7.2}
    assert bank_file(out / "debits.xml", "pain.008.001.08") == {HOME: 2.4}
    transfers = (out / "transfers.xml").read_text()
    for part in (
        ">Muller + Sohne 1<",
        ">2023-07-03<",
        ">2023-00001<",
        "<DbtrAgt><FinInstnId><Othr>",
    ):
        assert part in transfers
    others = [out / "members.csv", *out.glob("statements/*")]
    texts = [*printed, caplog.text, repr(load_site(site)), *(f.read_text() for f in others)]
    assert not re.search(f"{OURS}|{ROOF}|{HOME}", "".join(texts), re.IGNORECASE)
    assert call(capsys, "settle", site, *DAY, "--out", out)[0] == 0
    assert re.search("<MsgId>.*</MsgId>", transfers)[0] in (out / "transfers.xml").read_text()
    assert call(capsys, "settle", site, "--out", out)[0] == 0
    assert not [*out.glob("*.xml")], "These days are closed, and would be paid twice."


def test_only_this_runs_files_are_left_and_sepa_is_for_euros(tmp_path, capsys, caplog):
    site, out = write_community(tmp_path, MEMBERS, TERMS), tmp_path / "out"
    assert call(capsys, "settle", site, "--out", out)[0] == 0
    assert "not closed, and --close will write their payments again" in caplog.text
    (out / "statements/notes.txt").write_text("mine")
    fewer = {name: MEMBERS[name] for name in ("home", "roof")}
    write_community(
        tmp_path, fewer, TERMS | {"site.currency": "CHF", "inputs.price.unit": "CHF/MWh"}
    )
    assert call(capsys, "settle", site, "--out", out)[0] == 0
    left = sorted(file.name for file in out.rglob("*.*"))
    assert left == ["001-home.html", "002-roof.html", "members.csv", "notes.txt", "payments.csv"]
    assert "SEPA is for euros only" in caplog.text


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (f"members.0.iban={HOME[:-1]}1", "members.0.iban: is not an IBAN"),
        (f"community.iban={HOME}0", "community.iban: is not an IBAN"),
        (f"community.creditor_id={HOME}", "not a SEPA creditor identifier"),
        (f"members.2.mandate_id={HOME}", "a mandate needs all of"),
    ],
)
def test_wrong_bank_details_are_refused_and_not_repeated(tmp_path, capsys, setting, words):
    errors = refusal(capsys, "settle", write_community(tmp_path, MEMBERS, TERMS), "--set", setting)
    assert words in errors
    assert HOME[4:16] not in errors


@pytest.mark.slow
def test_a_design_holds_no_bank_details(tmp_path, capsys):
    accounts = "--set", f"community.iban={OURS}", "--set", f"members.0.iban={HOME}"
    assert call(capsys, "size", write_files(tmp_path), *accounts, "--out", tmp_path / "o")[0] == 0
    written = {file.name: file.read_text() for file in (tmp_path / "o").rglob("*.*")}
    assert "[[members]]" in written["designed.toml"]
    assert not re.search(f"{OURS}|{HOME}", "".join(written.values()))


def test_the_guide_goes_from_an_operators_report_to_a_paid_month(tmp_path, capsys, monkeypatch):
    guide = (Path(__file__).parents[2] / "docs/treasurer.md").read_text()
    (tmp_path / "site.toml").write_text(re.search("```toml\n(.*?)```", guide, re.DOTALL)[1])
    anna, berger = re.findall(r"AT\d{31}", guide)
    steps = 31 * 96 + 4  # The clocks go back in October.
    flows = {anna: [0.1] * steps}, {berger: [0.3] * steps}
    write_eda_report(tmp_path / "community-report.xlsx", "2025-10-01", *flows)
    monkeypatch.chdir(tmp_path)
    commands = re.findall("^commonwatt (.*)", guide, re.MULTILINE)
    assert len(commands) <= 4
    for command in commands:
        code, _, errors = call(capsys, *command.split())
        assert code == 0, errors
    # 298 kWh are shared, at 120 EUR/MWh.
    assert bank_file(tmp_path / "october/transfers.xml", "pain.001.001.09") == {ROOF: 35.76}
    assert bank_file(tmp_path / "october/debits.xml", "pain.008.001.08") == {HOME: 35.76}
    assert (tmp_path / "october.sqlite").exists()


def test_a_dry_run_or_an_overlap_asks_nobody_to_pay_by_hand(tmp_path, capsys):
    site, out = write_community(tmp_path, MEMBERS, TERMS), tmp_path / "out"

    def ways(*options):
        assert call(capsys, "settle", site, *options, "--out", out)[0] == 0
        return set(pd.read_csv(out / "payments.csv")["way"])

    assert ways(*DAY, "--close", "--dry-run") == {"do not pay"}
    assert ways(*DAY, "--close") == {"transfer", "direct debit", "member pays"}
    assert ways() == {"do not pay"}


def test_the_dues_are_summed_with_the_cent_that_rounding_leaves(tmp_path, capsys):
    # Each buyer owes 0.6 cents, and the seller is owed 1.2.
    small = {"load": [0.0025] * 24}
    members = {"roof": {"pv": [0.005] * 24}, "home": small, "shop": small}
    code, printed, _ = call(capsys, "settle", write_community(tmp_path, members, TERMS))
    assert code == 0
    assert re.search(r"Cash +0\.00 EUR", printed)
    assert "0.02 EUR from members and 0.01 EUR to members, which leaves 0.01 EUR" in printed
