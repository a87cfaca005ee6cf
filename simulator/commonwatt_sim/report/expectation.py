"""How both reports open: what to expect, the bridge to it from the ideal, and what moves it."""

from commonwatt.money import Money
from commonwatt.settings.site import Site
from commonwatt_sim.economics import appraise_site
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.replay.optimism import optimism
from commonwatt_sim.replay.summary import first_years, yearly_words, years
from commonwatt_sim.report.lifetime import key_figures
from commonwatt_sim.report.page import Chart, Grid, Part
from commonwatt_sim.report.style import BLUE, GREEN, GREY, RED, axis, bars, layout
from commonwatt_sim.short_run import is_short, yearly_balance
from commonwatt_sim.studies.expectation import Amounts, Expectation


def judgement(expected: Expectation, full: Lifetime | None = None) -> str:
    """`full` is the same site over the whole period, where the command has replayed that."""
    site, life = expected.site, full or expected.lifetime
    if is_short(life):
        balance = yearly_balance(life, site)
        amount, detail = balance.margin_eur, f"It earns {yearly_words(balance, site.money)}."
    else:
        amount = appraise_site(life, site).npv_star_eur
        detail = (
            f"Over {years(life.length_years)} it earns {site.money.whole(abs(amount))} "
            f"{'more' if amount > 0 else 'less'} than it costs, in today's money."
        )
    verdict = "pays" if amount > 0 else "does not pay"
    subject = "this set of batteries" if len(site.fleet) > 1 else "this battery"
    return f"With {site.replay.foresight} forecasts, {subject} {verdict}. {detail}"


def expectation_parts(
    expected: Expectation, full: Lifetime | None = None, lead: str = ""
) -> list[Part]:
    site, money = expected.site, expected.site.money
    unit = (
        f"Cash less annuity, {money.currency} a year"
        if expected.per_year
        else f"NPV*, {money.currency}"
    )
    opening = Part(
        "What to expect",
        text=[*filter(None, [lead]), _still_assumes(site), _basis(expected)],
        figures=key_figures(site, full or expected.lifetime),
    )
    bridge = Part(
        "From the paper's ideal to this site",
        text=_shortcuts(expected),
        charts=[_bridge(expected, unit)] if expected.bars else [],
    )
    charts = [
        _against(
            "If prices or the incentive change",
            "One change at a time, with the same size and activation cost. A spread is how far "
            "a price lies from its day's mean.",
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


def _still_assumes(site: Site) -> str:
    always = "It assumes that the data repeat, and that the battery never breaks down."
    return (
        f"{always} It is still optimistic in this: {left}." if (left := optimism(site)) else always
    )


def _basis(expected: Expectation) -> str:
    if expected.price_years:
        amounts = [amount for _, amount in expected.price_years]
        least, most = (expected.site.money.whole(f(amounts)) for f in (min, max))
        which = "years" if len(amounts) == int(expected.data_years) else "latest years"
        return (
            f"Taken one at a time, it pays in {sum(amount > 0 for amount in amounts)} of the "
            f"{len(amounts)} {which} of prices: from {least} to {most}"
            f"{' a year' * expected.per_year}."
        )
    if expected.data_years < 1:
        days = round(365 * expected.data_years)
        return f"It rests on only {days} day{'s' * (days != 1)} of prices. Give it a whole year."
    return "It rests on one whole year of prices. Another year may give a very different answer."


def _shortcuts(expected: Expectation) -> list[str]:
    text = []
    if expected.shortened:
        text.append(
            "To keep this report quick, each case below is replayed for only "
            f"{first_years(expected.lifetime.length_years)}. They leave out later changes of "
            "incentive, tariff or members. A backtest with realistic foresight replays the whole "
            "period."
        )
    if expected.per_year:
        text.append(
            "The cases are compared by a year's cash less the annuity: the yearly payment that "
            "repays the battery over its expected life. An older battery earns somewhat less."
        )
    if expected.estimated:
        text.append(
            "Other prices, incentives and years are estimates: each is replayed with perfect "
            "foresight, less what real forecasts cost here."
        )
    return text


def _bridge(expected: Expectation, unit: str) -> Chart:
    ideal, end = expected.levels[0], ("This site", expected.value_eur)
    names, amounts = zip(ideal, *expected.bars, end, strict=True)
    money = expected.site.money
    changes = [money.number(round(amount), "+,") for _, amount in expected.bars]
    trace = {
        "type": "waterfall",
        "orientation": "h",
        "y": names,
        "x": [round(amount, 2) for amount in amounts],
        "measure": ["absolute", *["relative"] * len(changes), "absolute"],
        "text": [money.number(round(ideal[1]), ","), *changes, money.number(round(end[1]), ",")],
        "textposition": "auto",
        "hoverinfo": "y+text",
        "connector": {"line": {"color": GREY, "width": 1}},
        "totals": {"marker": {"color": BLUE}},
        "increasing": {"marker": {"color": GREEN}},
        "decreasing": {"marker": {"color": RED}},
    }
    caption = "Each bar is a replay that adds one setting to those above it, so order matters."
    return Chart(
        "What each assumption is worth", caption, [trace], _rows(len(names), unit, money), True
    )


def _against(title: str, caption: str, amounts: Amounts, unit: str, money: Money) -> Chart:
    names, values = zip(*((name, round(amount)) for name, amount in amounts), strict=True)
    trace = bars("", values, names, "", orientation="h", hoverinfo="y+text")
    trace["marker"] = {"color": [GREEN if value > 0 else RED for value in values]}
    trace["text"] = [money.number(value, ",") for value in values]
    return Chart(title, caption, [trace], _rows(len(names), unit, money), wide=True)


def _rows(count: int, unit: str, money: Money) -> dict[str, object]:
    names = axis("", type="category", autorange="reversed", ticksuffix="  ")
    return layout(
        axis(unit), names, height=70 + 30 * count, showlegend=False, separators=money.marks
    )
