"""No sentence contradicts the flows or the setpoint's reason. The judge reads only the English."""

import random
import re
from collections import Counter

import pytest

from commonwatt.cli.status import battery_lines, status_lines
from commonwatt.words import words
from support.browser import open_page
from support.drawn_states import draw_state

KW = r"([+-]?[\d.]+) kW"
MOVING = r"(?:^|\. )(Charging|Discharging|Supplying|Selling) " + KW
IN_THE_PAGE = """async (json) => {
  const states = JSON.parse(json);
  const { formatter } = await import("/static/format.js");
  const { asOf, overrideText, reportText } = await import("/static/report.js");
  const words = await (await fetch("/static/words.json")).json();
  return Object.fromEntries(Object.keys(words).map((language) => {
    let now;
    const format = formatter(words, language, states[0], () => now);
    return [language, states.map((sent) => {
      const state = asOf(sent, (now = Date.parse(sent.time)));
      return [state, ...state.batteries].map((of) =>
        [reportText(of.report, format), overrideText(of, format)]);
    })];
  }));
}"""


@pytest.fixture(scope="module")
def drawn():
    return [draw_state(random.Random(seed)) for seed in range(300)]


def number(pattern, text):
    return float(found[1]) if (found := re.search(pattern, text)) else None


def near(value):
    return pytest.approx(value, abs=0.51)  # The page rounds to whole kW.


def judge(text, state, of, powers, grid_kw):
    """`of` is the state or one battery, and `powers` are those that its devices reported."""
    parts = of.batteries or [of] if of is state else [of]
    heard = [(one, kw) for one, kw in zip(parts, powers, strict=True) if kw is not None]
    assert not re.search(r"undefined|NaN|[{}_]", text)
    if state.time >= of.setpoint.valid_until or not heard:
        assert "not known" in text
        assert not re.search(r"\d kW|Idle|Following|Next in", text.partition("PV ")[0])
        return
    kw = sum(own for _, own in heard)
    if moving := re.search(MOVING, text):
        assert float(moving[2]) * (1 if moving[1] == "Charging" else -1) == near(kw)
        judge_split(text[moving.start(1) :].split(". ")[0], kw, grid_kw)
    else:
        assert abs(kw) < 0.05
        assert text.startswith("Idle") == all(abs(own) < 0.05 for _, own in heard)
    assert number(r"not known: (\d+) of", text) == (len(parts) - len(heard) or None)
    gaps = [(abs(own - one.setpoint.power_kw), abs(one.setpoint.power_kw)) for one, own in heard]
    is_far = any(gap > 0.3 + 0.1 * size for gap, size in gaps)
    complains = bool(re.search("does not run at|Not at their setpoint", text))
    assert ("Would" in text) == state.shadow
    if state.shadow or is_far:
        assert not re.search("Following the plan|Covering|Charging gently|Storing", text)
        assert complains != state.shadow
    elif all(gap < 0.01 for gap, _ in gaps):
        assert not complains
    if "Next in the plan" in text:
        assert len(heard) == len(parts)
        assert not (complains or any(one.override for one in parts))
    for reason, said in words()["reasons"].items():
        assert said not in text or {one.setpoint.reason for one in parts} == {reason}
    if len(parts) == 1:
        assert number("set to " + KW, text) in (None, near(of.setpoint.power_kw))
        if of.override and abs(of.override.power_kw - of.setpoint.power_kw) > 1:
            assert number(r"[Aa]sked for:? " + KW, text) == near(of.override.power_kw)
            assert words()["reasons"][of.setpoint.reason] in text


def judge_split(clause, kw, grid_kw):
    """The grid's part is what the grid's flow would lose if the battery stopped."""
    if grid_kw is None:
        assert not re.search("grid|community", clause)
        return
    way = 1 if kw > 0 else -1
    by_grid = max(way * grid_kw, 0) - max(way * (grid_kw - kw), 0)
    assert (number(KW + r" (?:from|to) the grid", clause) or 0) == near(by_grid)
    assert (number(KW + r" (?:from|to) the community", clause) or 0) == near(abs(kw) - by_grid)


def judge_all(one, texts):
    """The text of the whole site, and then that of each battery."""
    state, plant = one.state, one.plant
    judge(texts[0], state, state, one.measured_kw, state.flows.grid_kw)
    for battery, kw, text in zip(state.batteries, one.measured_kw, texts[1:], strict=False):
        judge(text, state, battery, [kw], None)
    if state.time < state.setpoint.valid_until:
        assert ("PV " in texts[0]) == bool(plant)
        assert ("PV is limited" in texts[0]) == bool(plant and plant.kw == plant.read_back == 12)


def test_the_draws_reach_every_kind_of_sentence(drawn):
    seen = Counter(sentence.key for one in drawn for sentence in one.state.report)
    wanted = """charge charge_grid charge_surplus charge_both discharge_need discharge_grid
        discharge_both idle unknown expired off_setpoint asked both_ways some_unheard plan hold
        some_off_setpoint some_overridden would_idle grid_limit no_plan pv_limited_price
        pv_unconfirmed meant_plan"""
    assert set(wanted.split()) - seen.keys() == set()


def test_the_terminal_says_only_what_is_so(drawn):
    for one in drawn:
        state = one.state
        screens = [status_lines(state), *(battery_lines(state, it) for it in state.batteries)]
        screens = [dict(lines) for lines in screens]
        judge_all(one, [lines["Doing"] for lines in screens])
        assert all("kW" not in lines["Battery"] for lines in screens)


@pytest.mark.slow
def test_the_page_says_only_what_is_so(drawn, station):
    with open_page(f"{station.address}/static/page.css") as page:
        said = page.evaluate(
            IN_THE_PAGE, f"[{','.join(one.state.model_dump_json() for one in drawn)}]"
        )
    for one, texts in zip(drawn, said["en"], strict=True):
        judge_all(one, [headline for headline, _ in texts])
        each = one.state.batteries or [one.state]
        for of, kw, (_, card) in zip(each, one.measured_kw, texts[-len(each) :], strict=True):
            assert "follow" not in card.lower()
            if of.override and card != "None.":
                asked, outcome = card.split(". ", 1)
                assert (number(KW, asked) or 0) == of.override.power_kw
                bare = of.model_copy(update={"override": None})
                if one.state.batteries:
                    judge(outcome, one.state, bare, [kw], None)
    for language in ("de", "it"):
        assert not re.search(r"undefined|NaN|[{}_]| the ", str(said[language]))
