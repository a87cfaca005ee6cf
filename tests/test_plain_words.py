"""The help and the reference name types as a user would."""

import re
from pathlib import Path

import typer

from commonwatt.cli import build_app
from commonwatt.settings.effects.keys import all_keys

REFERENCE = (Path(__file__).parents[1] / "docs/site-file.md").read_text(encoding="utf-8")
VALUES = re.findall(r"^\| `(\w+)` \|[^|]*\| ([^|]*) \|", REFERENCE, re.MULTILINE)


def test_no_help_gives_a_flag_a_type(capsys):
    group = typer.main.get_command(build_app())
    for command in [[], *([name] for name in group.commands)]:
        group.main([*command, "--help"], standalone_mode=False)
        shown = capsys.readouterr().out
        assert "--help" in shown
        assert "<bool>" not in shown, command


def test_the_reference_gives_every_key_a_type():
    assert {key.rpartition(".")[2] for key in all_keys()} <= {key for key, _ in VALUES}
    plain = r"a (number|whole number|path|date|list of|table)|text|(as )?`|(whole, )?(above )?-?\d"
    assert [row for row in VALUES if not re.match(plain, row[1])] == []
    assert [row for row in VALUES if re.search(r"keys of|(from [^,]+), \1", row[1])] == []


def test_the_reference_spells_out_mixed_types():
    values = dict(VALUES)
    assert values["least_contracted_share"] == "a list of 2 numbers, 0 to 1"
    assert values["activation_cost_eur_per_mwh"] == '0 or more, or `"auto"`'
    assert values["tax_eur_per_mwh"] == "a number, or as `[[tariff.import_eur_per_mwh]]`"


def test_the_reference_has_a_heading_for_every_section():
    headings = re.findall(r"^## `\[+(\w+)", REFERENCE, re.MULTILINE)
    assert set(headings) == {key.partition(".")[0] for key in all_keys()}


def test_the_reference_points_to_keys_that_it_has_listed_before():
    sections = {text.split("`")[1]: text for text in REFERENCE.split("\n## ")[1:]}
    assert "the keys of `[battery]`, and these" in sections["[[batteries]]"]
    assert "| `capacity_kwh` |" not in sections["[[batteries]]"]
    assert "the keys of `[inputs.price]` from `file` to `align`" in sections["[member_table]"]
