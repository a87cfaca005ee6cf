"""What `size --out` writes."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from commonwatt.money import Money
from commonwatt_sim.replay.lifetime import DEFAULT_YEARS, years
from commonwatt_sim.replay.summary import percent
from commonwatt_sim.report.energy_flows import balance_grid, sankey
from commonwatt_sim.report.page import Grid, Part, write_page
from commonwatt_sim.report.sizing_assumptions import left_out, optimistic, terms
from commonwatt_sim.report.sizing_charts import Row, adoption_part, front_chart
from commonwatt_sim.sizing.cases import LABELS
from commonwatt_sim.sizing.inputs import CAPPED
from commonwatt_sim.sizing.replayed import Replayed
from commonwatt_sim.sizing.site_file import write_site_file
from commonwatt_sim.sizing.size import SizingResult
from commonwatt_sim.sizing.sized_connection import BATTERY
from commonwatt_sim.sizing.verdict import built
from commonwatt_sim.tables import write_csv

_SIZES = ("pv_kw", "wind_kw", "battery_kwh")
_SIZE_HEADER = ("Member", "New PV, kW", "New wind, kW", "Battery, kWh")
_OWN_METER = "The battery's own meter"
_BACKTEST_IS_KINDER = (
    "A backtest of it can show a larger gain. It counts any tax credit, and repays a battery over "
    f"as long as its wear allows, up to {DEFAULT_YEARS} years."
)
IDEAL = (
    "Sizes are chosen for ideal batteries that know the future. Every figure from here on is of "
    "that ideal, and is not a saving to expect."
)


def write_sizing(result: SizingResult, folder: Path) -> None:
    site, summary = result.design.inputs.site, result.summary()
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(result.members, folder / "members.csv")
    for name in ("cases", "front"):
        if summary[name]:
            write_csv(
                pd.DataFrame(summary[name]).drop(columns="members", errors="ignore"),
                folder / f"{name}.csv",
            )
    files = ["No designed.toml is written, as the design has more batteries than a site may."]
    if write_site_file(result.design, folder / "designed.toml"):
        files = ["designed.toml, beside this report, is this design as a site file."]
        files += [_BACKTEST_IS_KINDER] * result.design.has_battery
    if (advised := result.verdict.advised) and advised is not result.design:
        write_site_file(advised, folder / "advised.toml")
        files.append("advised.toml has the plants that are advised instead.")
    else:
        (folder / "advised.toml").unlink(missing_ok=True)  # An earlier run's would mislead.
    parts = [
        *_advice_parts(result, summary),
        *_assumption_parts(result),
        *_ideal_parts(result, summary, files),
    ]
    subtitle = "What to build, how much, and at whose meter."
    answer, pays = result.verdict.answer, result.verdict.pays
    write_page(folder / "report.html", site.title, subtitle, answer, parts, pays=pays)


def _advice_parts(result: SizingResult, summary: Row) -> Iterator[Part]:
    money = result.design.inputs.site.money
    if advised := result.verdict.advised:
        pv, wind, kwh = advised.sizes.sum(axis=0)
        sizes = [("New PV", pv, "kW"), ("New wind", wind, "kW"), ("Batteries", kwh, "kWh")]
        figures = [("Saved each year, by the replay", money.whole(summary["saving_eur"]))]
        figures.append(("Investment", money.whole(advised.investment_eur)))
        figures += [(name, f"{amount:,.1f} {unit}") for name, amount, unit in sizes if amount]
        yield Part("What to build", figures=figures, tables=[advice_grid(summary["advice"])])
    text = (
        "The design is run through a year of the site's data under all of its rules. Batteries "
        "know only forecasts, as they would in service. Other sizes were not replayed, and "
        "where the saving is far below the ideal bound, a smaller battery may do better."
    )
    was_run = bool(summary["replay"] and result.design.sizes.any())
    yield Part("The realistic replay", [text] * was_run, facts=replay_facts(result))
    if summary["places"]:
        text = "For each place, the best battery and plants were found and replayed."
        yield Part("Where the battery goes", [text], tables=[places_grid(summary, money)])


def _assumption_parts(result: SizingResult) -> Iterator[Part]:
    if flattering := [*optimistic(result.tried, result.verdict.advised)]:
        yield Part("What is still optimistic", flattering)
    design = result.design
    # A caveat may end by naming the key to set, which is no help to a board.
    caveats = [text.partition(" Set ")[0] for text in design.inputs.caveats]
    notes = [CAPPED] * design.incentive_is_capped + caveats
    if (rows := left_out(result.tried)) or notes:
        grouped = {fate: [words for words, its in rows if its == fate] for _, fate in rows}
        tables = [Grid([fate], [[each] for each in words]) for fate, words in grouped.items()]
        intro = ["The sizes were chosen without these settings of the site."] * bool(rows)
        yield Part("What the choice of sizes leaves out", [*notes, *intro], tables=tables)
    yield Part("Prices and terms", facts=[*terms(design.inputs.site)])


def _ideal_parts(result: SizingResult, summary: Row, files: list[str]) -> Iterator[Part]:
    money, energy = result.design.inputs.site.money, summary["energy_kwh"]
    facts, members = design_facts(summary, money), members_grid(summary, money)
    yield Part("The design under ideal conditions", [IDEAL, *files], facts=facts, tables=[members])
    yield Part("Where the energy goes", tables=[balance_grid(energy)], charts=[sankey(energy)])
    if summary["adoption"]:
        yield adoption_part(summary["adoption"], money)
    if summary["cases"]:
        note = (
            "Each battery is judged over its life against the same community without it. Its "
            "gain (NPV) is in today's money, and its return is that gain as a share of its price. "
            "An inequality of 0% means that all members gain the same."
        )
        yield Part("Central or in the homes", [note], tables=[cases_grid(summary["cases"], money)])
    if front := summary["front"]:
        yield Part("Money against carbon", [front_answer(front)], charts=[front_chart(front)])


def replay_facts(result: SizingResult) -> list[tuple[str, str]]:
    """The design's replay, and then the bound that the model sets on it."""
    replay, whole = result.tried.replay, result.design.inputs.site.money.whole
    if not isinstance(replay, Replayed):
        return [("Not replayed", replay.why)]
    if not result.design.sizes.any():
        return [("Not replayed", "Even under ideal conditions, nothing is worth building.")]

    def against(cash_eur: float, annuity_eur: float) -> str:
        return f"{whole(cash_eur)} a year, against {whole(annuity_eur)} a year of repayments"

    facts = [("Tried", built(result.design)), ("Investment", whole(result.design.investment_eur))]
    if result.design.sizes[:, :BATTERY].any():
        facts.append(("Plants earn", against(replay.plants_cash_eur, replay.plants_annuity_eur)))
    if (balance := replay.batteries) and (offer := result.design.inputs.site.sizing.battery):
        facts.append(("Storage earns", against(balance.cash_eur, balance.annuity_eur)))
        facts.append(("Storage is repaid", _repayment(balance.life_years, offer.life_years)))
    saving = replay.saving_eur
    facts.append(("It saves" if saving >= 0 else "It loses", f"{whole(abs(saving))} a year"))
    if (bound := result.saving_bound_eur) is not None:
        text = f"{whole(bound)} a year, the most that any design saves if the future is known"
        if saving > bound + 1:
            text += ". The replay is higher, as it counts earnings that this figure leaves out"
        facts.append(("Ideal bound", text))
    return facts


def _repayment(life_years: float | None, offered_years: int) -> str:
    if life_years is None:
        return f"within its stated life of {years(offered_years)}, or sooner if it wears out"
    if life_years < offered_years:
        return f"over {life_years:.1f} years, as it wears out before its stated {offered_years}"
    return f"over its stated life of {years(offered_years)}"


def advice_grid(advice: Row) -> Grid:
    rows = [
        [member["id"], *(f"{member[key]:,.1f}" for key in _SIZES)]
        for member in advice["members"]
        if any(member[key] for key in _SIZES)
    ]
    if kwh := advice["central_battery_kwh"]:
        rows.append([_OWN_METER, "", "", f"{kwh:,.1f}"])
    return Grid(_SIZE_HEADER, rows)


def places_grid(summary: Row, money: Money) -> Grid:
    def cells(place: Row) -> list[str]:
        replay, bound = place["replay"], place["saving_bound_eur"]
        return [
            "On its own meter"
            if place["behind"] is None
            else f"Behind the meter of '{place['behind']}'",
            f"{place['battery_kwh']:,.1f}" if place["battery_kwh"] else "none pays",
            money.whole(replay["saving_eur"]) if replay else "not replayed",
            "unknown" if bound is None else money.whole(bound),
        ]

    header = ("Battery", "kWh", "Saved a year, replayed", "Ideal bound")
    return Grid(header, [*map(cells, summary["places"])])


def _totals(summary: Row) -> tuple[float, float, float]:
    pv, wind, kwh = (sum(member[key] for member in summary["members"]) for key in _SIZES)
    return pv, wind, kwh + summary["central_battery_kwh"]


def design_facts(summary: Row, money: Money) -> list[tuple[str, str]]:
    gap, today = summary["gap"], money.whole(summary["annual_cost_today_eur"])
    cost = f"{money.whole(summary['annual_cost_eur'])} with repayments, against {today} today"
    proof = "unknown"
    if gap is not None and gap < 0.00005:
        proof = "none"
    elif gap is not None and gap <= 1:
        proof = f"no other design can be more than {gap:.2%} cheaper"
    facts = [("A year's cost", cost), ("Room to improve", proof)]
    if summary["timed_out"]:
        facts.append(("Time limit", "it was reached, so these are the best figures found by then"))
    for key in ("without_sharing", "with_sharing"):
        if other := summary.get(key):
            pv, wind, kwh = _totals(other)
            sizes = f"{pv:,.1f} kW of PV, {wind:,.1f} kW of wind and {kwh:,.1f} kWh of batteries"
            text = f"{money.whole(other['annual_cost_eur'])} a year, with {sizes}"
            facts.append((key.replace("_", " ").capitalize(), text))
    return facts


def members_grid(summary: Row, money: Money) -> Grid:
    rows = [
        [m["id"], *(f"{m[key]:,.1f}" for key in _SIZES), money.whole(m["annual_cost_eur"])]
        for m in summary["members"]
    ]
    if kwh := summary["central_battery_kwh"]:
        rest = summary["annual_cost_eur"] - sum(m["annual_cost_eur"] for m in summary["members"])
        rows.append([_OWN_METER, "", "", f"{kwh:,.1f}", money.whole(rest)])
    return Grid((*_SIZE_HEADER, "A year's cost"), rows)


def cases_grid(cases: list[Row], money: Money) -> Grid:
    def cells(row: Row) -> list[str]:
        first = [
            LABELS[row["case"]],
            f"{row['battery_kwh']:,.1f}",
            money.whole(row["annual_cost_eur"]),
            "over 100%" if (row["gap"] or 0) > 1 else percent(row["gap"]),
        ]
        if row["npv_eur"] is None:
            return [*first, *[""] * 5]
        year, price = row["payback_years"], row["break_even_eur_per_kwh"]
        worth = [
            money.whole(row["npv_eur"]),
            percent(row["roi"]),
            f"year {year}" if year else "never",
        ]
        return [
            *first,
            *worth,
            percent(row["gini"]),
            money.whole_price(price, "kWh") if price else "never",
        ]

    return Grid(
        (
            "Case",
            "kWh",
            "A year's cost",
            "Room to improve",
            "Gain",
            "Return",
            "Payback",
            "Inequality",
            "Pays below",
        ),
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
