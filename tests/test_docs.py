import re
import runpy
from pathlib import Path

import pytest

from commonwatt import load_site
from commonwatt.control import reasons
from commonwatt.words import words
from support.cli import call

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_generated_pages_are_up_to_date():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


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
    raised = re.findall(r'(?:raise|set)_\(\s*"(\w+)"|"(\w+_rejected)"', source)
    assert {a or b for a, b in raised} == set(words()["alarms"]) == set(words()["remedies"])
    codes = {value for name, value in vars(reasons).items() if name.isupper()}
    assert codes == set(words()["reasons"])
