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
    plain = r"a (number|whole number|path|date|list of|table)|text|`"
    assert [row for row in VALUES if not re.match(plain, row[1])] == []
    assert [row for row in VALUES if re.search(r"keys of|(from [^,]+), \1", row[1])] == []


def test_the_reference_spells_out_mixed_types():
    values = dict(VALUES)
    assert values["least_contracted_share"] == "a list of 2 numbers from 0 to 1"
    assert values["activation_cost_eur_per_mwh"] == 'a number of at least 0, or `"auto"`'
    assert re.fullmatch(r"a number .*, or a list of tables as in .*", values["tax_eur_per_mwh"])
