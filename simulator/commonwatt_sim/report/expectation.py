"""How both reports open: what to expect, the bridge to it from the ideal, and what moves it."""

from collections.abc import Sequence

from commonwatt.money import Money
from commonwatt.settings.site import Site
from commonwatt_sim.replay.lifetime import first_years
from commonwatt_sim.replay.optimism import earns_incentive, optimism
from commonwatt_sim.replay.summary import market_lines
from commonwatt_sim.report.lifetime import key_figures
from commonwatt_sim.report.page import Chart, Grid, Part
from commonwatt_sim.report.style import BLUE, GREEN, GREY, RED, axis, bars, layout
from commonwatt_sim.studies.expectation import Amounts, Expectation


def expectation_parts(expected: Expectation, lead: str = "") -> list[Part]:
    verdict = expected.verdict
    money = verdict.site.money
    unit = f"Earnings less costs, {money.currency}{' a year' * verdict.per_year}"
    opening = Part(
        "What to expect",
        text=[*filter(None, [lead, verdict.estimate]), *assumes(verdict.site), _basis(expected)],
        figures=key_figures(verdict),
    )
    bridge = Part(
        "From an ideal battery to this one",
        text=_shortcuts(expected),
        charts=[_bridge(expected, unit)] if expected.bars else [],
    )
    charts = [
        _against(
            "If prices or the incentive change",
            "One change at a time, for the same battery. Green pays and red does not. A spread is "
            "the gap between a day's cheap and dear hours.",
            [("As it is", expected.value_eur), *expected.markets],
            unit,
            money,
        )
    ]
    if expected.price_years:
        caption = "As if that year's prices, sun and load came again every year."
        charts.append(_against("Each year's answer", caption, expected.price_years, unit, money))
    rows = [
        *expected.levels[:1],
        *((f"After: {name.lower()}", amount) for name, amount in expected.levels[1:]),
        ("As it is", expected.value_eur),
        *expected.markets,
        *((f"Data of {name}", amount) for name, amount in expected.price_years),
    ]
    table = Grid(
        ("Case", unit), [(name, money.number(round(amount), ",")) for name, amount in rows]
    )
    return [
        opening,
        *([bridge] if bridge.text or bridge.charts else []),
        Part("What would change the answer", charts=charts),
        Part("These figures as a table", tables=[table], folded=True),
    ]


def assumes(site: Site) -> list[str]:
    text = "It assumes that the data repeat, and that the battery never breaks down."
    if earns_incentive(site) and not site.paid_incentive.premium_years:
        text += " The incentive is taken to last for good."
    for name, words in market_lines(site):
        text += f" {name}: {words}."
    return [
        text,
        *([f"It is still optimistic in this: {left}."] if (left := optimism(site)) else []),
    ]


def _basis(expected: Expectation) -> str:
    if expected.price_years:
        amounts = [amount for _, amount in expected.price_years]
        least, most = (expected.verdict.site.money.whole(f(amounts)) for f in (min, max))
        which = "years" if len(amounts) == int(expected.data_years) else "latest years"
        return (
            f"Taken one at a time, it pays in {sum(amount > 0 for amount in amounts)} of the "
            f"{len(amounts)} {which} of prices: from {least} to {most}"
            f"{' a year' * expected.verdict.per_year}."
        )
    if expected.data_years < 1:
        days = round(365 * expected.data_years)
        return f"It rests on only {days} day{'s' * (days != 1)} of prices. Give it a whole year."
    return "It rests on one whole year of prices. Another year may give a very different answer."


def _shortcuts(expected: Expectation) -> list[str]:
    text = []
    if expected.shortened_to:
        text.append(
            "To keep this report quick, each case below was replayed for only "
            f"{first_years(expected.shortened_to)}, and then scaled to the answer above."
        )
    if expected.verdict.per_year:
        text.append(
            "The battery outlasts the period, so the cases are compared by a year's earnings less "
            "the yearly payment that repays it. An older battery earns somewhat less."
        )
    if expected.estimated:
        text.append(
            "Other prices, incentives and years are estimates: each is replayed with perfect "
            "forecasts, less what real ones cost here."
        )
    return text


def _bridge(expected: Expectation, unit: str) -> Chart:
    ideal, end = expected.levels[0], ("This site", expected.value_eur)
    names, amounts = zip(ideal, *expected.bars, end, strict=True)
    money = expected.verdict.site.money
    changes = [money.number(round(amount), "+,") for _, amount in expected.bars]
    figures = [money.number(round(ideal[1]), ","), *changes, money.number(round(end[1]), ",")]
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "y": names,
        "x": [round(amount, 2) for amount in amounts],
        "measure": ["absolute", *["relative"] * len(changes), "absolute"],
        "hoverinfo": "skip",
        "connector": {"line": {"color": GREY, "width": 1}},
        "totals": {"marker": {"color": BLUE}},
        "increasing": {"marker": {"color": GREEN}},
        "decreasing": {"marker": {"color": RED}},
    }
    caption = (
        "The first bar has every advantage. Each next one takes one away, down to this site's "
        "answer. Another order would give other bars with the same sum."
    )
    frame = _rows(names, figures, money)
    return Chart("What each assumption is worth", f"{unit}. {caption}", [trace], frame, wide=True)


def _against(title: str, caption: str, amounts: Amounts, unit: str, money: Money) -> Chart:
    names, values = zip(*((name, round(amount)) for name, amount in amounts), strict=True)
    trace = bars("", values, names, "", orientation="h", hoverinfo="skip")
    trace["marker"] = {"color": [GREEN if amount > 0 else RED for _, amount in amounts]}
    frame = _rows(names, [money.number(value, ",") for value in values], money)
    return Chart(title, f"{unit}. {caption}", [trace], frame, wide=True)


def _rows(names: Sequence[str], figures: Sequence[str], money: Money) -> dict[str, object]:
    """Each figure stands under its name. Beside a bar, a narrow screen would cut off its sign."""
    labels = [f"{name}  <br><b>{figure}</b>  " for name, figure in zip(names, figures, strict=True)]
    rows = axis("", type="category", autorange="reversed", tickvals=names, ticktext=labels)
    height = 40 + 38 * len(names)
    return layout(axis(""), rows, height=height, showlegend=False, separators=money.marks)
