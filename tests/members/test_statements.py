"""What `settle` says on the terminal and in statements."""

from support.browser import report_text
from support.cli import call
from support.community import write_community
from support.sites import PLAIN

BARE = {key: None for key in PLAIN if not key.startswith("site.")} | {"inputs": None}
PRICES = {
    "tariff": {"import_eur_per_mwh": 200, "export_eur_per_mwh": 50},
    "sharing": {"buyer_eur_per_mwh": 100, "seller_eur_per_mwh": 90},
}
MEMBERS = {"home": {"imported": [2000, 0]}, "roof": {"pv": [2000, 0]}}


def settled(folder, capsys, settings):
    """The home saves 200, the roof gains 80, and the community's margin is 20."""
    file = write_community(folder, MEMBERS, BARE | PRICES | settings)
    code, terminal, *_ = call(capsys, "settle", file, "--out", folder)
    assert code == 0
    pages = (report_text(page, charts=0) for page in sorted(folder.glob("statements/*")))
    return [" ".join(text.split()) for text in (terminal, *pages)]


def test_the_fund_is_named(tmp_path, capsys):
    community = {"key": "split", "split": {"consumers": 0.75, "fund": 0.25}}
    terminal, home, _ = settled(tmp_path, capsys, {"community": community})
    assert "Fund 5.00 EUR more" in terminal
    assert "keeps 5.00 EUR for its fund" in home
    assert "Less your payout from the community 15.00 EUR" in home


def test_a_payout_below_zero_is_called_a_payment(tmp_path, capsys):
    terminal, _, roof = settled(tmp_path, capsys, {})
    assert "Plus your payment to the community 80.00 EUR" in roof
    assert "Fund" not in terminal


def test_registers_are_not_called_use_or_generation(tmp_path, capsys):
    _, home, roof = settled(tmp_path, capsys, {})
    assert "Drawn through your meter 2,000.0 kWh" in home
    assert "you used" not in home.lower()
    assert "You generated 2,000.0 kWh" in roof


def test_energy_has_the_same_marks_as_money(tmp_path, capsys):
    terminal, home, _ = settled(tmp_path, capsys, {"site.language": "de"})
    assert "Shared 2.000 kWh Benefit 300,00 EUR" in terminal
    assert "Drawn through your meter 2.000,0 kWh" in home
