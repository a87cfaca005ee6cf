"""A backtest in a few lines."""

import math
from collections.abc import Sequence

from commonwatt.market.ledger import cash_eur
from commonwatt.money import Money
from commonwatt.settings.site import Site
from commonwatt_sim.replay.lifetime import Lifetime, Year, years
from commonwatt_sim.replay.optimism import optimism
from commonwatt_sim.replay.result import BacktestResult
from commonwatt_sim.replay.strategies import LABELS
from commonwatt_sim.short_run import is_short, yearly_balance, yearly_words
from commonwatt_sim.verdict import Verdict


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.1%}"


def payback(year: int | None) -> str:
    return f"year {year}" if year else "not reached"


def independence(year: Year) -> str:
    return (
        f"self-consumption {percent(year['net_self_consumption_index'])}, "
        f"self-sufficiency {percent(year['self_sufficiency_index'])}"
    )


def earnings(year: Year, money: Money) -> str:
    sources = ", ".join(
        f"{name} {money.whole(amount)}" for name, amount in cash_by_source(year).items()
    )
    return f"{money.whole(cash_eur(year))}: {sources}"


def market_lines(site: Site) -> list[tuple[str, str]]:
    """What a replay takes for granted where the site sells ahead."""
    lines = []
    if site.market.bids:
        price = "imbalance" if site.inputs.imbalance_price else "day-ahead"
        lines.append(("Bids", f"every bid is taken; deviations settle at the {price} price"))
    if reserve := site.reserve:
        share = f"{reserve.aggregator_share:.0%}"
        lines.append(("Reserve", f"every offer is awarded; the aggregator keeps {share}"))
    return lines


def optimism_lines(site: Site) -> list[tuple[str, str]]:
    return [("Optimistic", left)] if (left := optimism(site)) else []


def summary_lines(result: BacktestResult, verdict: Verdict | None = None) -> list[tuple[str, str]]:
    """`verdict` replaces the replay's own, where the command knows a more realistic one."""
    verdict = verdict or result.verdict
    lines = [("Site", result.site.title), ("Answer", verdict.text)]
    if verdict.estimate:
        lines.append(("Estimate", verdict.estimate))
    if verdict.strategy == "perfect" and verdict.pays:
        lines.append(("Caution", "Real forecasts earn less. Add --out for the answer with them."))
    lines += replay_lines(result) + [("Note", text) for text in result.caveats]
    return lines + market_lines(result.site) + optimism_lines(verdict.site)


def replay_lines(result: BacktestResult) -> list[tuple[str, str]]:
    life, first = result.lifetime, result.lifetime.years[0]
    whole_years = life.length_years >= 1
    days = round(life.length_years * 365)
    length = years(life.length_years) if whole_years else f"{days} day{'s' * (days != 1)}"
    planner, scores = result.site.planner, result.forecast_scores
    cost = result.site.money.price(float(planner.activation_cost_eur_per_mwh), "MWh")
    lines = [
        ("Replay", f"{length}, {life.plans:,} plans, {LABELS[result.strategy].lower()}"),
        (
            "First year" if whole_years else "Earned",
            earnings(first, result.site.money),
        ),
        (
            "Cycles",
            f"{first['equivalent_full_cycles']:,.0f} full cycles in that time, "
            f"{'on average, ' * (len(life.batteries) > 1)}"
            f"at an activation cost of {cost}",
        ),
        ("Back out", f"{first['discharged_into_surplus_kwh']:,.0f} kWh discharged during surplus"),
        ("Life", _life_words(result)),
        *_money_lines(result),
        ("Independence", independence(first)),
    ]
    if life.bounded_plans:
        lines.append(("Bounded", _bounded_words(life, result.site.money)))
    if result.capture:
        capture = result.capture
        lines.append(("Capture rate", f"{percent(capture.rate)} of {capture.yardstick}"))
    if (emitted := first.get("emissions_kg")) is not None:
        without = first["emissions_without_battery_kg"]
        lines.append(
            (
                "Emissions",
                f"{emitted:,.0f} kg of CO2, against {without:,.0f} kg without the battery",
            )
        )
    if (curtailed := first.get("curtailed_without_battery_kwh")) and not result.site.curtailable:
        lines.append(
            (
                "Curtailed",
                f"{first['curtailed_kwh']:,.0f} kWh, against {curtailed:,.0f} kWh without it",
            )
        )
    if scores:
        error, band = scores["surplus_error_kwh"], percent(scores["share_in_band"])
        lines.append(
            ("Forecasts", f"surplus off by {error:.1f} kWh an hour; {band} in the 10-90% band")
        )
    if any(one.existing for one in result.site.fleet):
        lines.append(("Existing", "such a battery earns only what it adds to following its meter"))
    return lines + _overload_lines(result) + _curtailment_lines(result)


def _bounded_words(life: Lifetime, money: Money) -> str:
    gap = math.ceil(life.greatest_gap_eur * 1e4) / 1e4  # Rounded up, so that it stays true.
    return (
        f"{life.bounded_plans:,} of the plans may not be exact; each is proved within "
        f"{money.number(gap, ',.4f')} {money.currency} of its optimum"
    )


def _life_words(result: BacktestResult) -> str:
    life, soh = result.lifetime, percent(result.lifetime.years[-1]["soh"])
    if len(life.batteries) > 1:
        if not (count := len(life.replacement_years)):
            return f"none is replaced; capacity ends at {soh} on average"
        first = f"{life.replacement_years[0]:.1f}"
        return f"{count} replacement{'s' * (count != 1)} in all, the first after {first} years"
    replaced = ", ".join(f"{year:.1f}" for year in life.replacement_years[:8])
    return (
        f"replaced after {replaced} years" if replaced else f"not replaced; capacity ends at {soh}"
    )


def battery_table(result: BacktestResult) -> tuple[list[str], list[list[str]]]:
    """The header, and a row for each of `[[batteries]]`."""
    life, money, rows = result.lifetime, result.site.money.whole, []
    for own, first in zip(result.battery_rows(), life.years[0]["batteries"], strict=True):
        lasts = own["expected_life_years"]
        row = {
            "Battery": own["id"],
            "kWh": f"{own['capacity_kwh']:,g}",
            "Price": "existing" if own["existing"] else money(own["capex_eur"]),
            "First year" if life.length_years >= 1 else "Earned": money(first["earned_eur"]),
            "Cycles": f"{first['equivalent_full_cycles']:,.0f}",
        }
        if life.length_years >= 1:
            row["Life"] = f"{lasts:.1f} years" if lasts else "over a century"
        rows.append(row if is_short(life) else row | {"NPV*": money(own["npv_star_eur"])})
    return list(rows[0]), [list(row.values()) for row in rows]


def _curtailment_lines(result: BacktestResult) -> list[tuple[str, str]]:
    if not result.site.curtailable:
        return []
    year, money = result.lifetime.years[0], result.site.money
    anyway = money.whole(year["curtailment_without_battery_eur"])
    kwh, without_kwh = year["curtailed_kwh"], year.get("curtailed_without_battery_kwh", 0.0)
    text = f"{kwh:,.0f} kWh; with no battery, curtailing {without_kwh:,.0f} kWh would earn {anyway}"
    return [("Curtailed", f"{text}, which the battery's appraisal leaves out")]


def _overload_lines(result: BacktestResult) -> list[tuple[str, str]]:
    first, last = result.lifetime.years[0], result.lifetime.years[-1]
    without = first.get("overload_without_battery_kwh", 0.0)
    if not (without or first["overload_kwh"] or last["overload_kwh"]):
        return []
    text = f"{first['overload_kwh']:,.1f} kWh beyond the limits, against {without:,.1f} kWh without"
    text += (
        f" the battery; {last['overload_kwh']:,.1f} kWh in the last year"
        if last is not first
        else " the battery"
    )
    lines = [("Overload", text)]
    for member, power_kw, capacity_kwh in result.needed:
        where = "the grid's limit" if member is None else f"the limit of '{member}'"
        size = f"takes {power_kw:,.1f} kW and {capacity_kwh or 0:,.1f} kWh at least, set to hold it"
        none = "is beyond any battery, since the mean flow passes it"
        lines.append(("To hold it", f"{where} {none if capacity_kwh is None else size}"))
    return lines


def _money_lines(result: BacktestResult) -> list[tuple[str, str]]:
    life, worth = result.lifetime, result.appraisal
    money = result.site.money
    if all(one.existing for one in result.site.fleet) and not worth.capex_eur:
        value = [] if is_short(life) else [("NPV", money.whole(worth.npv_eur))]
        return [("Investment", "none, as every battery is there already"), *value]
    if life.length_years < 1:
        return [
            ("Investment", f"{money.whole(worth.capex_eur)}; it takes a whole year to judge that")
        ]
    whose = "each" if life.batteries else "the"
    paid = ("Payback", f"in year {worth.payback_years}" if worth.payback_years else "not reached")
    if is_short(life):
        balance = yearly_balance(life, result.site)
        return [
            ("Investment", money.whole(worth.capex_eur)),
            ("At this rate", f"this replay earns {yearly_words(balance, money)}"),
            *([paid] if worth.payback_years else []),
        ]
    return [
        ("NPV", f"{money.whole(worth.npv_eur)} on an investment of {money.whole(worth.capex_eur)}"),
        (
            "NPV*",
            f"{money.whole(worth.npv_star_eur)}, with {whose} battery's price spread over its life",
        ),
        paid,
    ]


def cash_by_source(year: Year) -> dict[str, float]:
    """Arbitrage and incentive, and whatever else is not zero."""
    amounts = {name.removesuffix("_eur"): cash_eur({name: value}) for name, value in year.items()}
    shown = ("arbitrage", "incentive")
    return {name.replace("_", " "): v for name, v in amounts.items() if v or name in shown}


def comparison_table(
    results: list[BacktestResult], labels: Sequence[str] = ()
) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. `labels` replace the strategies' names."""
    short = any(is_short(result.lifetime) for result in results)
    rows = [_compared(result, short) for result in results]
    for row, label in zip(rows, labels, strict=False):
        row["Strategy"] = label
    return list(rows[0]), [list(row.values()) for row in rows]


def _compared(result: BacktestResult, short: bool) -> dict[str, str]:
    life, first, worth = result.lifetime, result.lifetime.years[0], result.appraisal
    money = result.site.money
    row = {
        "Strategy": LABELS[result.strategy],
        "First year" if life.length_years >= 1 else "Earned": money.whole(cash_eur(first)),
        "Capture": percent(result.capture_rate),
        "Cycles": f"{first['equivalent_full_cycles']:,.0f}",
    }
    if life.length_years < 1:
        return row
    if short:
        balance = yearly_balance(life, result.site)
        return row | {
            "Annuity": money.whole(balance.annuity_eur),
            "Left a year": money.whole(balance.margin_eur),
        }
    return row | {
        "NPV": money.whole(worth.npv_eur),
        "NPV*": money.whole(worth.npv_star_eur),
        "Payback": payback(worth.payback_years) if worth.capex_eur else "n/a",
    }
