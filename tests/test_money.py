"""How amounts are written, alone and in each command's output."""

import re

import pytest

from commonwatt.money import Money
from support.cli import call, document
from support.trials import write_files


@pytest.mark.parametrize(
    ("money", "written"),
    [
        (Money(), ["1,234.50 EUR", "0.00 EUR", "-1,235 EUR", "0.25 EUR/kWh", "2,500,000 EUR/kW"]),
        (
            Money("CHF", "de"),
            ["1.234,50 CHF", "0,00 CHF", "-1.235 CHF", "0,25 CHF/kWh", "2.500.000 CHF/kW"],
        ),
    ],
)
def test_amounts_are_written_for_the_language(money, written):
    amounts = [money.amount(1234.5), money.amount(-0.001), money.whole(-1234.6)]
    assert [*amounts, money.price(0.25, "kWh"), money.price(2.5e6, "kW")] == written


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["backtest", "--years", 1, "--compare"],
        ["study", "--vary", "battery.capacity_kwh=10,20"],
        ["settle"],
        ["size"],
    ],
    ids=lambda command: command[0],
)
def test_no_output_of_a_site_in_francs_mentions_euros(tmp_path, capsys, command):
    settings = ["site.currency=CHF", "site.language=de", "inputs.price.unit=CHF/MWh", "tariff={}"]
    arguments = command[0], write_files(tmp_path), *command[1:], *(f"--set={s}" for s in settings)
    code, output, errors = call(capsys, *arguments, "--out", tmp_path / "out")
    assert code == 0, errors
    pages = [file.read_text() for file in (tmp_path / "out").rglob("*.html")]
    assert pages
    # The chart library is left out. The charts themselves are in scripts with a type.
    for text in [output, *(re.sub(r"(?s)<script>.*?</script>", "", page) for page in pages)]:
        assert re.search(r"\d CHF", text)
        assert not re.search(r"EUR|€|\d\.\d\d CHF|\d,\d{3} CHF(?!/)", text)
    assert document(capsys, *arguments)["currency"] == "CHF"
