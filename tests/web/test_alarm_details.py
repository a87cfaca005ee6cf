"""Every alarm's details can be said in every language."""

import ast
import copy
import json
import math
from dataclasses import asdict
from pathlib import Path
from string import Formatter

import pytest

from commonwatt import InputError
from commonwatt.control.battery.faults import Fault, in_watts
from commonwatt.words import LANGUAGES, words
from commonwatt.words.details import detail, from_json, own_or, to_json, translations

ROOT = Path(__file__).parents[2]
TREES = {
    file.relative_to(ROOT): ast.parse(file.read_text("utf-8"))
    for folder in ("service", "simulator")
    for file in ROOT.glob(f"{folder}/**/*.py")
}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def called(call):
    return getattr(call.func, "attr", None) or getattr(call.func, "id", None)


MAKERS = {
    function.name
    for tree in TREES.values()
    for function in nodes(tree, ast.FunctionDef)
    if function.returns and ast.unparse(function.returns) in ("Detail", "Detail | None")
}


def is_translated(message, function):
    """Whether the expression is None, or comes from a function that returns a `Detail`."""
    match message:
        case ast.Constant(value=None):
            return True
        case ast.Call():
            return called(message) in MAKERS
        case ast.IfExp():
            return all(is_translated(part, function) for part in (message.body, message.orelse))
        case ast.Name(id=name):
            sources = [
                node.value
                for node in nodes(function, ast.Assign | ast.NamedExpr)
                if name in map(ast.unparse, getattr(node, "targets", None) or [node.target])
            ]
            given = [a for a in function.args.args if a.arg == name and a.annotation]
            if given and not sources:
                return ast.unparse(given[0].annotation).startswith("Detail")
            return bool(sources) and all(is_translated(one, function) for one in sources)
    return False


def untranslated(tree):
    return [
        call.lineno
        for function in nodes(tree, ast.FunctionDef)
        for call in nodes(function, ast.Call)
        if called(call) in ("raise_", "set_") and not is_translated(call.args[1], function)
    ]


def test_no_alarm_is_raised_with_untranslated_details():
    found = [f"{file}:{line}" for file, tree in TREES.items() for line in untranslated(tree)]
    assert found == [], "make the message with `detail`"


@pytest.mark.parametrize("message", ['"Broken."', 'f"{x} broke."', "str(error)", "text"])
def test_plain_details_are_noticed(message):
    source = f"def work():\n text = 'Broken.'\n alarms.raise_('code', {message}, now)"
    assert untranslated(ast.parse(source)) == [3]


@pytest.mark.parametrize("language", LANGUAGES)
def test_each_sentence_is_used_and_is_given_the_values_of_its_blanks(language):
    used = {
        (ast.literal_eval(call.args[0]), frozenset(keyword.arg for keyword in call.keywords))
        for tree in TREES.values()
        for call in nodes(tree, ast.Call)
        if called(call) == "detail"
    }
    assert used == {
        (key, frozenset(name for _, name, _, _ in Formatter().parse(text) if name))
        for key, text in words(language)["details"].items()
    }


def test_a_detail_survives_an_error_a_copy_and_the_journal():
    message = detail("meter_impossible", whose=detail("the_meter"), pv_kw=1234.5, load_kw=math.nan)
    assert message.startswith("The meter reports 1,234.5 kW of PV and nan kW")
    caught = copy.deepcopy(own_or(InputError(message), detail("battery_silent")))
    read = from_json(json.loads(json.dumps(to_json(caught), allow_nan=False)), "")
    assert translations(read)["it"].startswith("Il contatore indica 1.234,5 kW di FV")
    assert from_json({"key": "of_another_release", "values": {}}, "As saved.") == "As saved."


def test_outside_text_stays_as_it_is():
    said = translations(detail("influxdb_unavailable", error=OSError("1.5 {error} <b>")))
    assert said["it"] == "InfluxDB non accetta punti (1.5 {error} <b>)."


def test_a_saved_stop_is_explained_whichever_release_saved_it():
    saved = json.loads(json.dumps(asdict(in_watts(5000, 5))))
    assert "indica +5.000 kW" in translations(Fault(**saved).explained())["it"]
    del saved["sentence"]
    assert Fault(**saved).explained() == saved["message"]
