"""What `size --out` writes."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from commonwatt.money import Money
from commonwatt.settings.site import Site
from commonwatt_sim.replay.summary import percent
from commonwatt_sim.report.energy_flows import balance_grid, sankey
from commonwatt_sim.report.page import Grid, Part, write_page
from commonwatt_sim.report.sizing_charts import Row, adoption_part, front_chart
from commonwatt_sim.sizing.cases import LABELS
from commonwatt_sim.sizing.inputs import CAPPED
from commonwatt_sim.sizing.site_file import write_site_file
from commonwatt_sim.sizing.size import SizingResult
from commonwatt_sim.tables import write_csv


def write_sizing(result: SizingResult, folder: Path) -> None:
    site, summary = result.design.inputs.site, result.summary()
    money = site.money
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(result.members, folder / "members.csv")
    for name in ("cases", "front"):
        if summary[name]:
            write_csv(
                pd.DataFrame(summary[name]).drop(columns="members", errors="ignore"),
                folder / f"{name}.csv",
            )
    text = (
        ["designed.toml, beside this report, is this design as a site file."]
        if write_site_file(result.design, folder / "designed.toml")
        else ["No designed.toml is written, as the design has more batteries than a site may."]
    )
    parts = [
        Part(
            "What to build",
            text,
            _figures(summary, money),
            design_facts(summary, money),
            [members_grid(summary, money)],
        ),
        Part(
            "Assumptions",
            [CAPPED] * result.design.incentive_is_capped + result.design.inputs.caveats,
            facts=list(_assumptions(site)),
        ),
        Part(
            "Where the energy goes",
            tables=[balance_grid(summary["energy_kwh"])],
            charts=[sankey(summary["energy_kwh"])],
        ),
    ]
    if summary["adoption"]:
        parts.append(adoption_part(summary["adoption"], money))
    if summary["cases"]:
        note = (
            "Each battery is judged over its life against the same community without it. A "
            "Gini coefficient of 0% means that all members gain the same."
        )
        parts.append(
            Part("Central or in the homes", [note], tables=[cases_grid(summary["cases"], money)])
        )
    if summary["front"]:
        parts.append(
            Part(
                "Money against carbon",
                [front_answer(summary["front"])],
                charts=[front_chart(summary["front"])],
            )
        )
    write_page(
        folder / "report.html",
        site.title,
        "What to build, how much, and at whose meter.",
        answer(summary, money),
        parts,
    )


def _totals(summary: Row) -> tuple[float, float, float]:
    pv, wind, kwh = (
        sum(m[key] for m in summary["members"]) for key in ("pv_kw", "wind_kw", "battery_kwh")
    )
    return pv, wind, kwh + summary["central_battery_kwh"]


def answer(summary: Row, money: Money) -> str:
    storage = (
        "kWh of central battery"
        if summary["central_battery_kwh"]
        else "kWh of batteries at members' meters"
    )
    amounts = zip(_totals(summary), ("kW of PV", "kW of wind", storage), strict=True)
    built = [f"{amount:,.1f} {what}" for amount, what in amounts if amount >= 0.05]
    cost = money.whole(summary["annual_cost_eur"])
    text = f"Build nothing: no option lowers the yearly cost of {cost}."
    if built:
        listed = " and ".join(filter(None, [", ".join(built[:-1]), built[-1]]))
        text = f"Build {listed}. Energy then costs {cost} a year, with the investment, "
        text += f"against {money.whole(summary['annual_cost_today_eur'])} if nothing is built."
    if summary["timed_out"]:
        text += " The time limit was reached, so this is the best found by then."
    return text


def design_facts(summary: Row, money: Money) -> list[tuple[str, str]]:
    gap = summary["gap"]
    facts = [
        (
            "Gap",
            "no bound was found in time"
            if gap is None
            else f"no other design can be more than {gap:.2%} cheaper",
        )
    ]
    for key in ("without_sharing", "with_sharing"):
        if other := summary.get(key):
            pv, wind, kwh = _totals(other)
            built = f"{pv:,.1f} kW of PV, {wind:,.1f} kW of wind and {kwh:,.1f} kWh"
            facts.append(
                (
                    key.replace("_", " ").capitalize(),
                    f"{money.whole(other['annual_cost_eur'])} a year, with {built}",
                )
            )
    return facts


def members_grid(summary: Row, money: Money) -> Grid:
    keys = ("pv_kw", "wind_kw", "battery_kwh")
    rows = [
        [m["id"], *(f"{m[key]:,.1f}" for key in keys), money.whole(m["annual_cost_eur"])]
        for m in summary["members"]
    ]
    if kwh := summary["central_battery_kwh"]:
        rest = summary["annual_cost_eur"] - sum(m["annual_cost_eur"] for m in summary["members"])
        rows.append(["The central battery's meter", "", "", f"{kwh:,.1f}", money.whole(rest)])
    return Grid(("Member", "New PV, kW", "New wind, kW", "Battery, kWh", "A year's cost"), rows)


def cases_grid(cases: list[Row], money: Money) -> Grid:
    def cells(row: Row) -> list[str]:
        built = [
            LABELS[row["case"]],
            f"{row['battery_kwh']:,.1f}",
            money.whole(row["annual_cost_eur"]),
            percent(row["gap"]),
        ]
        if row["npv_eur"] is None:
            return [*built, *[""] * 5]
        year, price = row["payback_years"], row["break_even_eur_per_kwh"]
        worth = [
            money.whole(row["npv_eur"]),
            percent(row["roi"]),
            f"year {year}" if year else "never",
        ]
        return [
            *built,
            *worth,
            percent(row["gini"]),
            money.whole_price(price, "kWh") if price else "never",
        ]

    return Grid(
        ("Case", "kWh", "A year's cost", "Gap", "NPV", "ROI", "Payback", "Gini", "Pays below"),
        list(map(cells, cases)),
    )


def front_answer(points: list[Row]) -> str:
    for point in points:
        if point["trade_off"]:
            return (
                f"The trade-off is {point['pv_kw']:g} kW of PV with "
                f"{point['battery_kwh']:g} kWh: it pays "
                f"back in {point['payback_years']:.1f} years, at "
                f"{point['emissions_kg']:,.0f} kg of CO2 a year."
            )
    return "None of the sizes pays back."


def _figures(summary: Row, money: Money) -> list[tuple[str, str]]:
    pv, wind, kwh = _totals(summary)
    saved = money.whole(summary["annual_cost_today_eur"] - summary["annual_cost_eur"])
    return [
        ("New PV", f"{pv:,.1f} kW"),
        ("New wind", f"{wind:,.1f} kW"),
        ("Batteries", f"{kwh:,.1f} kWh"),
        ("Saved each year", saved),
    ]


def _assumptions(site: Site) -> Iterator[tuple[str, str]]:
    sizing, terms = site.sizing, site.tariff_periods()[0]
    for name, plant in (("PV", sizing.pv), ("Wind", sizing.wind)):
        if plant:
            yield (
                name,
                f"{site.money.price(plant.eur_per_kw, 'kW')} over {plant.life_years:g} years; "
                f"up to {plant.max_kw:g} kW a member",
            )
    if battery := sizing.battery:
        price = f"{site.money.price(battery.eur_per_kwh, 'kWh')} over {battery.life_years} years"
        yield "Battery", f"{price}; {battery.round_trip_efficiency:.0%} round trip"
    yield "Discount rate", f"{site.economics.discount_rate:.1%} a year"
    yield (
        "Tariff",
        terms.source or f"{terms.scheme.replace('_', ' ')}, with {terms.sharing} sharing",
    )
    yield "Present generation", "Stays" if sizing.keep_existing else "Is left out"
    yield "Foresight", "Perfect, so savings from batteries are an upper limit"
    yield "Data", ", ".join(site.file_names())
