"""What `study --out` writes."""

from pathlib import Path

from commonwatt_sim.replay.summary import eur, independence, payback, percent
from commonwatt_sim.report import style
from commonwatt_sim.report.lifetime import (
    GLOSSARY,
    assumptions,
    key_figures,
    lifetime_charts,
    note_on_npv,
)
from commonwatt_sim.report.page import Chart, Grid, Part, write_page
from commonwatt_sim.report.style import AMBER, BLUE, GREEN, RED, axis, layout, line
from commonwatt_sim.studies.result import Scenario, StudyResult
from commonwatt_sim.tables import write_csv

_HEADER = ("Scenario", "Best size", "NPV*", "Realistic NPV*", "Payback", "IRR", "Pays below")
_MONEY = ("npv_star_eur", "npv_eur", "irr", "payback_years")
_SIZE_AXIS = axis("Battery size, kWh")


def write_study(result: StudyResult, folder: Path) -> None:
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
    details = [_details(s, len(scenarios) > 1, folded=bool(n)) for n, s in enumerate(scenarios)]
    overview = Part("All scenarios", tables=[Grid(_HEADER, map(_overview_row, scenarios))])
    if len(scenarios) == 1:
        [only] = details
        overview = Part("In brief", text=only.text[1:], figures=only.figures, facts=only.facts)
        details = [Part("The details", charts=only.charts)]
    runs = sum(len(scenario.outcomes) for scenario in scenarios)
    subtitle = f"Should we buy a battery, and how big? {runs:,} runs of {site.study.years} years."
    parts = [overview, Part("Assumptions", facts=facts), *details, GLOSSARY]
    write_page(folder / "report.html", site.title, subtitle, _answer(scenarios), parts)


def scenario_facts(scenario: Scenario) -> list[tuple[str, str]]:
    row, foresight = scenario.row, scenario.winner.run.site.replay.foresight
    facts = [] if row["worth_buying"] else [("Least bad", f"{row['capacity_kwh']:,g} kWh")]
    for name, prefix in ((foresight, ""), ("realistic", "realistic_")):
        if row[f"{prefix}npv_eur"] is not None and not (prefix and foresight == name):
            star, npv, irr, year = (row[prefix + key] for key in _MONEY)
            pays = f"payback in year {year}" if year else "no payback"
            text = f"NPV* {eur(star)}, NPV {eur(npv)}, IRR {percent(irr)}, {pays}"
            facts.append((f"{name.capitalize()} foresight", text))
    price, life = row["break_even_eur_per_kwh"], row["life_years"]
    return [
        *facts,
        (
            "Within 1% of the best",
            f"{_span(row['near_capacity_kwh'])} kWh, at an activation cost of "
            f"{_span(row['near_activation_cost_eur_per_mwh'])} EUR/MWh",
        ),
        ("Breaks even", f"at a battery price of {price:,.0f} EUR/kWh" if price else "at no price"),
        ("Battery life", f"{life:.1f} years" if life else "longer than the study"),
        ("Independence", independence(row)),
    ]


def _span(ends: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end:,g}" for end in ends))


def _answer(scenarios: list[Scenario]) -> str:
    rows = [scenario.row for scenario in scenarios]
    paying = [row for row in rows if row["worth_buying"]]
    if len(rows) == 1:
        [row] = rows
        if not paying:
            return str(row["verdict"])
        gain = eur(row["npv_star_eur"])
        text = f"{row['verdict']} In today's money it earns {gain} more than it costs"
        if (realistic := row["realistic_npv_star_eur"]) is None:
            return f"{text}."
        return f"{text} with perfect foresight. With realistic forecasts, expect {eur(realistic)}."
    if not paying:
        return f"Buy no battery: it pays in none of the {len(rows)} scenarios."
    sizes = [f(row["capacity_kwh"] for row in paying) for f in (min, max)]
    text = f"A battery pays in {len(paying)} of {len(rows)} scenarios,"
    text += f" at a best size of {_span(sizes)} kWh."
    if paying[0]["realistic_npv_star_eur"] is not None:
        still = sum(row["realistic_npv_star_eur"] > 0 for row in paying)
        text += f" With realistic forecasts it still pays in {still}."
    return text


def _overview_row(scenario: Scenario) -> list[str]:
    row = scenario.row
    price = row[
        "break_even_eur_per_kwh" if row["worth_buying"] else "any_design_pays_below_eur_per_kwh"
    ]
    below = f"{price:,.0f} EUR/kWh" if price else "never"
    if not row["worth_buying"]:
        return [scenario.name, "no battery", "", "", "", "", below]
    edge = {"highest size": " or more", "lowest size": " or less"}
    realistic = row["realistic_npv_star_eur"]
    return [
        scenario.name,
        f"{row['capacity_kwh']:,g} kWh" + "".join(edge.get(name, "") for name in row["at_edge"]),
        eur(row["npv_star_eur"]),
        "not run" if realistic is None else eur(realistic),
        payback(row["payback_years"]),
        percent(row["irr"]),
        below,
    ]


def _details(scenario: Scenario, one_of_many: bool, folded: bool) -> Part:
    assert scenario.report_data
    winner = scenario.winner
    figures = [
        (
            "Best size" if scenario.row["worth_buying"] else "Least bad size",
            f"{winner.size_kwh:,g} kWh",
        )
    ]
    figures += key_figures(winner.money, winner.lifetime)
    if scenario.realistic:
        figures.insert(3, ("With realistic forecasts", eur(scenario.realistic.money.npv_star_eur)))
    return Part(
        f"Scenario: {scenario.name}",
        text=[scenario.row["verdict"], *note_on_npv(winner.lifetime)],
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

    at_best = "Each size at its best activation cost."
    indices = [
        by_size("Self-consumption", "self_consumption_index", AMBER),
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
            layout(_SIZE_AXIS, axis("EUR")),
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
    cells = {
        "type": "heatmap",
        "x": [outcome.size_kwh for outcome in outcomes],
        "y": [outcome.cost for outcome in outcomes],
        "z": [round(outcome.money.npv_star_eur) for outcome in outcomes],
        "zmid": 0,
        "colorscale": [[0, RED], [0.5, "#f7f7f2"], [1, GREEN]],
        "colorbar": {"title": {"text": "EUR"}, "thickness": 12, "tickformat": ",d"},
        "hovertemplate": "%{x} kWh at %{y} EUR/MWh: %{z:,} EUR<extra></extra>",
    }
    star = style.marks(
        "Best", [winner.size_kwh], [winner.cost], "#111", "star", size=15, showlegend=False
    )
    frame = layout(_SIZE_AXIS, axis("Activation cost, EUR/MWh"))
    return Chart(
        "NPV* by size and activation cost",
        "Green pays and red does not. The star is the best.",
        [cells, star],
        frame,
    )
