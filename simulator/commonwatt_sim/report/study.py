"""What `study --out` writes."""

from pathlib import Path

from commonwatt_sim.replay.lifetime import years
from commonwatt_sim.replay.summary import (
    earnings,
    independence,
    market_lines,
    optimism_lines,
    payback,
    percent,
)
from commonwatt_sim.report import style
from commonwatt_sim.report.expectation import expectation_parts
from commonwatt_sim.report.left_out import left_out_parts, plain_name
from commonwatt_sim.report.lifetime import (
    GLOSSARY,
    assumptions,
    key_figures,
    lifetime_charts,
    note_on_npv,
)
from commonwatt_sim.report.page import Chart, Grid, Part, write_page
from commonwatt_sim.report.style import AMBER, BLUE, GREEN, RED, axis, layout, line
from commonwatt_sim.short_run import is_short, yearly_balance, yearly_words
from commonwatt_sim.studies.expectation import Expectation
from commonwatt_sim.studies.grid import short_key
from commonwatt_sim.studies.result import Outcome, Scenario, StudyResult, span
from commonwatt_sim.tables import write_csv

_HEADER = ("Scenario", "Pays", "Size", "Value", "Payback", "Yearly return", "Pays below")
_MONEY = ("npv_star_eur", "npv_eur", "irr", "payback_years")
_WHOLE_PRICE = "This sets the whole price against the study's few years, so it is no verdict."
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
    left_out, keys = left_out_parts(
        [scenario.verdict.site for scenario in scenarios], "study", result.caveats, realistic=False
    )
    details = [_details(s, len(scenarios) > 1, folded=bool(n)) for n, s in enumerate(scenarios)]
    overview = Part("All scenarios", tables=[Grid(_HEADER, map(_overview_row, scenarios))])
    if len(scenarios) == 1:
        [only] = details
        overview = Part("This design in detail", text=only.text[1:], facts=only.facts)
        details = [
            Part(
                f"The details, with {scenarios[0].winner.run.site.replay.foresight} foresight",
                charts=only.charts,
            )
        ]
    runs = sum(len(scenario.outcomes) for scenario in scenarios)
    subtitle = f"Should we buy a battery, and how big? {runs:,} runs of {years(site.study.years)}."
    leading, lead = result.leading, ""
    if len(scenarios) > 1:
        lead = f"The most favourable scenario is {_title(leading)}. {leading.row['verdict']}"
    parts = [
        *expectation_parts(expected, lead),
        *left_out,
        Part("Assumptions", facts=facts),
        overview,
        *details,
        GLOSSARY,
        keys,
    ]
    answers = {scenario.verdict.pays for scenario in scenarios}
    pays = answers.pop() if len(answers) == 1 else None
    write_page(folder / "report.html", site.title, subtitle, result.answer, parts, pays=pays)


def _title(scenario: Scenario) -> str:
    """Its name, with the keys that were varied in plain words."""
    title = scenario.name
    for key in scenario.winner.run.settings:
        title = title.replace(f"{short_key(key)} = ", f"{plain_name(key)} = ")
    return title


def _size_label(scenario: Scenario) -> str:
    if scenario.none_pays:
        return "Least bad size"
    return "Size shown" if scenario.is_too_short else "Best size"


def _money(outcome: Outcome) -> str:
    money = outcome.run.site.money
    if is_short(outcome.lifetime):
        return yearly_words(yearly_balance(outcome.lifetime, outcome.run.site), money)
    star, npv, irr, year = (outcome.row[key] for key in _MONEY)
    pays = f"payback in year {year}" if year else "no payback"
    return f"NPV* {money.whole(star)}, NPV {money.whole(npv)}, IRR {percent(irr)}, {pays}"


def scenario_facts(scenario: Scenario) -> list[tuple[str, str]]:
    row, site = scenario.row, scenario.verdict.site
    foresight = scenario.winner.verdict.strategy
    cost = site.money.price(scenario.winner.cost, "MWh")
    facts = [
        (_size_label(scenario), f"{row['capacity_kwh']:,g} kWh"),
        ("Activation cost", f"{cost}: it skips a cycle that earns less"),
    ]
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
    if scenario.is_too_short:
        return [*facts, ("Independence", independence(row)), *optimism_lines(site)]
    below = f"a battery price of {site.money.whole_price(price, 'kWh')}" if price else "no price"
    costs = (site.money.number(end, ",g") for end in row["near_activation_cost_eur_per_mwh"])
    return [
        *facts,
        (
            "Within 1% of the best",
            f"{span(row['near_capacity_kwh'])} kWh, at an activation cost of "
            f"{' to '.join(dict.fromkeys(costs))} {site.money.unit('MWh')}",
        ),
        ("Breaks even", f"at {below}, with {site.replay.foresight} foresight"),
        ("Battery life", f"{life:.1f} years" if life else "longer than the study"),
        ("Independence", independence(row)),
        *optimism_lines(site),
    ]


def _overview_row(scenario: Scenario) -> list[str]:
    verdict, row = scenario.verdict, (scenario.realistic or scenario.winner).row
    edge = {"highest size": " or more", "lowest size": " or less"}
    size = f"{row['capacity_kwh']:,g} kWh"
    if verdict.pays and not scenario.is_too_short:
        size += "".join(edge.get(name, "") for name in scenario.row["at_edge"])
    cells = [_title(scenario), "yes" if verdict.pays else "no", size, verdict.amount]
    if scenario.is_too_short:
        return [*cells, "", "", ""]
    price = row["break_even_eur_per_kwh"]
    below = verdict.site.money.whole_price(price, "kWh") if price else "never"
    return [*cells, payback(row["payback_years"]), percent(row["irr"]), below]


def _details(scenario: Scenario, one_of_many: bool, folded: bool) -> Part:
    assert scenario.report_data
    winner = scenario.winner
    text = [scenario.row["verdict"], *note_on_npv(winner.lifetime)]
    if one_of_many:
        text.append(f"The charts are with {winner.verdict.strategy} foresight.")
    return Part(
        f"Scenario: {_title(scenario)}",
        text=text,
        figures=[
            (_size_label(scenario), f"{winner.size_kwh:,g} kWh"),
            *key_figures(scenario.verdict),
        ],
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
            _WHOLE_PRICE if scenario.is_too_short else at_best,
            [
                by_size("Price spread over its life (NPV*)", "npv_star_eur", GREEN),
                by_size("Paid when bought (NPV)", "npv_eur", BLUE),
            ],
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
        "Value by size and activation cost",
        _WHOLE_PRICE
        if scenario.is_too_short
        else "Green pays and red does not. The star is the best.",
        [cells, star],
        frame,
    )
