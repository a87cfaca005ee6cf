"""What `study --out` writes."""

from pathlib import Path

from commonwatt.settings.loading import with_overrides
from commonwatt_sim.replay.summary import (
    earnings,
    independence,
    market_lines,
    optimism_lines,
    payback,
    percent,
    yearly_words,
    years,
)
from commonwatt_sim.report import style
from commonwatt_sim.report.expectation import expectation_parts, judgement
from commonwatt_sim.report.lifetime import (
    GLOSSARY,
    assumptions,
    key_figures,
    lifetime_charts,
    note_on_npv,
)
from commonwatt_sim.report.page import Chart, Grid, Part, write_page
from commonwatt_sim.report.style import AMBER, BLUE, GREEN, RED, axis, layout, line
from commonwatt_sim.short_run import is_short, yearly_balance
from commonwatt_sim.studies.expectation import Expectation
from commonwatt_sim.studies.result import Outcome, Scenario, StudyResult
from commonwatt_sim.tables import write_csv

_HEADER = ("Scenario", "Best size", "Value", "Realistic value", "Payback", "IRR", "Pays below")
_MONEY = ("npv_star_eur", "npv_eur", "irr", "payback_years")
_SIZE_AXIS = axis("Battery size, kWh")


def write_study(result: StudyResult, expected: Expectation, folder: Path) -> None:
    """`expected` is of the leading scenario's best design."""
    write_csv(result.runs, folder / "runs.csv")
    write_csv(result.best, folder / "best.csv")
    site, scenarios = result.site, result.scenarios
    shared = [assumptions(scenario.winner.run.site) for scenario in scenarios]
    facts = [
        (
            name,
            value if all(other[i] == (name, value) for other in shared) else "Differs by scenario",
        )
        for i, (name, value) in enumerate(shared[0])
    ]
    facts += [("Note", text) for text in result.caveats]
    details = [_details(s, len(scenarios) > 1, folded=bool(n)) for n, s in enumerate(scenarios)]
    overview = Part("All scenarios", tables=[Grid(_HEADER, map(_overview_row, scenarios))])
    if len(scenarios) == 1:
        [only] = details
        overview = Part("The best design", text=only.text, facts=only.facts)
        details = [
            Part(
                f"The details, with {scenarios[0].winner.run.site.replay.foresight} foresight",
                charts=only.charts,
            )
        ]
    runs = sum(len(scenario.outcomes) for scenario in scenarios)
    subtitle = f"Should we buy a battery, and how big? {runs:,} runs of {site.study.years} years."
    leading = result.leading
    full = (leading.realistic or leading.winner).lifetime
    cost = site.money.price(leading.winner.cost, "MWh")
    design = f"{leading.winner.size_kwh:,g} kWh at an activation cost of {cost}"
    answer, lead = f"{judgement(expected, full)} It is the best of those tried: {design}.", ""
    if _is_too_short(leading):
        answer = f"{judgement(expected, full)} It has {design}. {scenario_answer(leading)}"
    elif not leading.row["worth_buying"]:
        answer = f"{leading.row['verdict']} The least bad is {design}. {judgement(expected, full)}"
    elif leading.row["at_edge"]:
        answer += " That is at the edge of the range, so look beyond it."
    if len(scenarios) > 1:
        answer, lead = (
            _count(scenarios),
            f"The most favourable scenario is {leading.name}. {answer}",
        )
    parts = [
        *expectation_parts(expected, full, lead),
        overview,
        Part("Assumptions", facts=facts),
        *details,
        GLOSSARY,
    ]
    write_page(folder / "report.html", site.title, subtitle, answer, parts)


def scenario_answer(scenario: Scenario) -> str:
    if _is_too_short(scenario):
        length = years(scenario.winner.lifetime.length_years)
        return f"A study of {length} is too short to choose a size, as the battery outlasts it."
    return str(scenario.row["verdict"])


def _is_too_short(scenario: Scenario) -> bool:
    """NPV* has then charged the whole price to a part of the life, so a loss says nothing."""
    return is_short(scenario.winner.lifetime) and not scenario.row["worth_buying"]


def _size_label(scenario: Scenario) -> str:
    if _is_too_short(scenario):
        return "Size shown"
    return "Best size" if scenario.row["worth_buying"] else "Least bad size"


def _pays(outcome: Outcome) -> bool:
    if is_short(outcome.lifetime):
        return yearly_balance(outcome.lifetime, outcome.run.site).margin_eur > 0
    return outcome.money.npv_star_eur > 0


def _worth(outcome: Outcome) -> str:
    money = outcome.run.site.money
    if is_short(outcome.lifetime):
        return (
            f"{money.whole(yearly_balance(outcome.lifetime, outcome.run.site).margin_eur)} a year"
        )
    return money.whole(outcome.money.npv_star_eur)


def _money(outcome: Outcome) -> str:
    money = outcome.run.site.money
    if is_short(outcome.lifetime):
        return yearly_words(yearly_balance(outcome.lifetime, outcome.run.site), money)
    star, npv, irr, year = (outcome.row[key] for key in _MONEY)
    pays = f"payback in year {year}" if year else "no payback"
    return f"NPV* {money.whole(star)}, NPV {money.whole(npv)}, IRR {percent(irr)}, {pays}"


def scenario_facts(scenario: Scenario) -> list[tuple[str, str]]:
    row, site = scenario.row, scenario.winner.run.site
    foresight = site.replay.foresight
    if scenario.realistic:
        site = with_overrides(site, {"replay.foresight": "realistic"})
    facts = (
        [] if row["worth_buying"] else [(_size_label(scenario), f"{row['capacity_kwh']:,g} kWh")]
    )
    if site.batteries:
        facts.append(("Sizes, kWh", ", ".join(f"{b.id} {b.capacity_kwh:,g}" for b in site.fleet)))
    for name, outcome in ({"realistic": scenario.realistic} | {foresight: scenario.winner}).items():
        if outcome:
            facts.append((f"{name.capitalize()} foresight", _money(outcome)))
    if site.sells_ahead:
        first = (scenario.realistic or scenario.winner).lifetime.years[0]
        facts += [("First year", earnings(first, site.money)), *market_lines(site)]
    expected = (scenario.realistic or scenario.winner).row
    price, life = expected["break_even_eur_per_kwh"], expected["life_years"]
    if _is_too_short(scenario):
        return [*facts, ("Independence", independence(row)), *optimism_lines(site)]
    below = f"a battery price of {site.money.whole_price(price, 'kWh')}" if price else "no price"
    costs = (site.money.number(end, ",g") for end in row["near_activation_cost_eur_per_mwh"])
    return [
        *facts,
        (
            "Within 1% of the best",
            f"{_span(row['near_capacity_kwh'])} kWh, at an activation cost of "
            f"{' to '.join(dict.fromkeys(costs))} {site.money.unit('MWh')}",
        ),
        ("Breaks even", f"at {below}, with {site.replay.foresight} foresight"),
        ("Battery life", f"{life:.1f} years" if life else "longer than the study"),
        ("Independence", independence(row)),
        *optimism_lines(site),
    ]


def _span(ends: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:,g}" for end in ends))


def _count(scenarios: list[Scenario]) -> str:
    foresight = "realistic" if scenarios[0].realistic else "the scenarios' own"
    sizes = [s.winner.size_kwh for s in scenarios if _pays(s.realistic or s.winner)]
    text = (
        f"With {foresight} forecasts, a battery pays in {len(sizes)} of {len(scenarios)} scenarios"
    )
    text += f", at a best size of {_span([min(sizes), max(sizes)])} kWh." if sizes else "."
    if any(map(_is_too_short, scenarios)):
        text += " The study ends before the battery does, so run more years to choose a size."
    return text


def _overview_row(scenario: Scenario) -> list[str]:
    row = scenario.row
    price = row[
        "break_even_eur_per_kwh" if row["worth_buying"] else "any_design_pays_below_eur_per_kwh"
    ]
    below = scenario.winner.run.site.money.whole_price(price, "kWh") if price else "never"
    realistic = _worth(scenario.realistic) if scenario.realistic else "not run"
    if _is_too_short(scenario):
        return [scenario.name, "too short to say", _worth(scenario.winner), realistic, "", "", ""]
    if not row["worth_buying"]:
        return [scenario.name, "no battery", "", "", "", "", below]
    edge = {"highest size": " or more", "lowest size": " or less"}
    return [
        scenario.name,
        f"{row['capacity_kwh']:,g} kWh" + "".join(edge.get(name, "") for name in row["at_edge"]),
        _worth(scenario.winner),
        realistic,
        payback(row["payback_years"]),
        percent(row["irr"]),
        below,
    ]


def _details(scenario: Scenario, one_of_many: bool, folded: bool) -> Part:
    assert scenario.report_data
    winner = scenario.winner
    figures = [
        (
            _size_label(scenario),
            f"{winner.size_kwh:,g} kWh",
        )
    ]
    figures += key_figures(winner.run.site, winner.lifetime)
    if scenario.realistic:
        figures.insert(3, ("With realistic forecasts", _worth(scenario.realistic)))
    return Part(
        f"Scenario: {scenario.name}",
        text=[scenario_answer(scenario), *note_on_npv(winner.lifetime)],
        figures=figures,
        facts=scenario_facts(scenario) + (assumptions(winner.run.site) if one_of_many else []),
        charts=[*_sweep_charts(scenario), *lifetime_charts(winner.run.site, scenario.report_data)],
        folded=folded,
    )


def _sweep_charts(scenario: Scenario) -> list[Chart]:
    if len(scenario.outcomes) == 1:
        return []
    ranked = sorted(scenario.outcomes, key=lambda outcome: outcome.money.npv_star_eur)
    best = dict(sorted({outcome.size_kwh: outcome.row for outcome in ranked}.items()))

    def by_size(name: str, key: str, colour: str) -> dict[str, object]:
        return line(name, best, (row[key] for row in best.values()), colour, mode="lines+markers")

    money = scenario.winner.run.site.money
    at_best = "Each size at its best activation cost."
    indices = [
        by_size("Self-consumption", "net_self_consumption_index", AMBER),
        by_size("Self-sufficiency", "self_sufficiency_index", GREEN),
    ]
    exchange = [
        by_size("From the grid", "from_grid_kwh", BLUE),
        by_size("To the grid", "to_grid_kwh", AMBER),
    ]
    return [
        Chart(
            "Value by size",
            at_best,
            [by_size("NPV*", "npv_star_eur", GREEN), by_size("NPV", "npv_eur", BLUE)],
            layout(_SIZE_AXIS, axis(money.currency), separators=money.marks),
        ),
        _heat_map(scenario),
        Chart(
            "Independence by size",
            f"In the first year. {at_best}",
            indices,
            layout(_SIZE_AXIS, axis("", tickformat=".0%", range=[0, 1.02])),
        ),
        Chart(
            "Exchange with the grid by size",
            "In the first year, with the battery's own trading.",
            exchange,
            layout(_SIZE_AXIS, axis("kWh", rangemode="tozero")),
        ),
    ]


def _heat_map(scenario: Scenario) -> Chart:
    outcomes, winner = scenario.outcomes, scenario.winner
    money = winner.run.site.money
    currency = money.currency
    cells = {
        "type": "heatmap",
        "x": [outcome.size_kwh for outcome in outcomes],
        "y": [outcome.cost for outcome in outcomes],
        "z": [round(outcome.money.npv_star_eur) for outcome in outcomes],
        "zmid": 0,
        "colorscale": [[0, RED], [0.5, "#f7f7f2"], [1, GREEN]],
        "colorbar": {"title": {"text": currency}, "thickness": 12, "tickformat": ",d"},
        "hovertemplate": f"%{{x}} kWh at %{{y}} {currency}/MWh: %{{z:,}} {currency}<extra></extra>",
    }
    star = style.marks(
        "Best", [winner.size_kwh], [winner.cost], "#111", "star", size=15, showlegend=False
    )
    frame = layout(_SIZE_AXIS, axis(f"Activation cost, {currency}/MWh"), separators=money.marks)
    return Chart(
        "NPV* by size and activation cost",
        "Green pays and red does not. The star is the best.",
        [cells, star],
        frame,
    )
