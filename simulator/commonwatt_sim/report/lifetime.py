"""What both reports say and show of one battery's life."""

import math
from itertools import cycle
from typing import Any

from commonwatt.money import Money
from commonwatt.settings.money import Incentive
from commonwatt.settings.site import Site
from commonwatt_sim.economics import Appraisal, appraise_site, own_lives
from commonwatt_sim.replay.lifetime import Lifetime, years
from commonwatt_sim.replay.report_data import ReportData
from commonwatt_sim.replay.summary import cash_by_source, payback
from commonwatt_sim.report import style
from commonwatt_sim.report.page import Chart, Part
from commonwatt_sim.report.style import AMBER, BLUE, GREEN, GREY, RED, axis, bars, layout, line
from commonwatt_sim.short_run import is_short, yearly_balance
from commonwatt_sim.verdict import Verdict

GLOSSARY = Part(
    "Terms",
    facts=[
        ("NPV", "Net present value: all earnings less all purchases, in today's money."),
        (
            "NPV*",
            "The same with each battery's price spread over its life. This report calls it the "
            "value. It is the fairer way to compare, since a battery bought late in the period is "
            "not counted as a loss.",
        ),
        ("Annuity", "The yearly payment that repays the battery, with interest, over its life."),
        ("IRR", "The yearly return on the investment."),
        ("Perfect foresight", "The battery knows tomorrow's sun and load. This is an upper limit."),
        ("Realistic foresight", "It uses the forecasts that the live service makes. Expect this."),
        (
            "Activation cost",
            "How choosy the battery is: it skips a cycle that earns less than this.",
        ),
        ("Capture rate", "The share of the most that could be earned, had all been known ahead."),
        ("Standby", "The power that cooling and controls draw all the time."),
        ("Arbitrage", "Selling price less buying price."),
        ("Incentive", "What is paid for energy that the community shares."),
        ("Reserve", "What is paid for power that stands ready to steady the grid's frequency."),
        ("Imbalance", "What it costs, or earns, to leave the power that was planned or sold."),
        ("Self-consumption", "The share of the community's PV that does not leave for the grid."),
        ("Self-sufficiency", "The share of its load that PV and the battery cover."),
    ],
)


def assumptions(site: Site) -> list[tuple[str, str]]:
    money = site.economics
    trades = site.planner.mode == "arbitrage"
    return [
        ("Battery price", f"{site.money.price(money.battery_eur_per_kwh, 'kWh')}, installed"),
        ("Interest", f"{money.discount_rate:.1%} a year, to turn later money into today's"),
        ("Other costs", _other_costs(site)),
        ("Incentive", _incentive(site.paid_incentive, site.money)),
        (
            "Operation",
            "Trades with the grid as well" if trades else "Stores only the community's own surplus",
        ),
        ("Batteries", _fleet(site)) if site.batteries else ("Battery", _battery(site)),
        ("Data", f"{', '.join(site.file_names())}, repeated to fill the period"),
    ]


def _other_costs(site: Site) -> str:
    terms, money = site.economics, site.money
    said = [
        (terms.fixed_cost_eur, f"a fixed cost of {money.whole(terms.fixed_cost_eur)}, paid once"),
        (
            terms.om_eur_per_kwh_year,
            f"upkeep of {money.price(terms.om_eur_per_kwh_year, 'kWh')} a year",
        ),
        (terms.om_share_per_year, f"upkeep of {terms.om_share_per_year:.1%} of the price a year"),
        (terms.inflation_rate, f"inflation of {terms.inflation_rate:.1%} a year"),
        (
            terms.decommissioning_eur_per_kwh,
            f"disposal at {money.price(terms.decommissioning_eur_per_kwh, 'kWh')}",
        ),
        (
            terms.tax_credit,
            f"a tax credit of {terms.tax_credit:.0%} over {years(terms.tax_credit_years)}",
        ),
        (
            terms.battery_price_change,
            f"battery prices that change by {terms.battery_price_change:+.1%} a year",
        ),
    ]
    text = "; ".join(words for amount, words in said if amount)
    return text[0].upper() + text[1:] if text else "No upkeep, inflation, disposal or tax credit"


def _battery(site: Site) -> str:
    battery, ageing = site.battery, site.ageing
    efficiency = battery.charge_efficiency * battery.discharge_efficiency
    wear = f"after {ageing.cycle_life:,g} full cycles"
    if ageing.cell != "linear":
        wear = f"ageing as a measured {ageing.cell.upper()} cell at {ageing.temperature_c:g} C"
    return (
        f"{efficiency:.0%} round trip; used from {battery.soc_min:.0%} to "
        f"{battery.soc_max:.0%}; {battery.standby_kw:g} kW of standby; replaced at "
        f"{ageing.end_of_life_soh:.0%} of its capacity, {wear}"
    )


def _fleet(site: Site) -> str:
    """Those that are alike are described once."""
    alike: dict[str, list[str]] = {}
    for one in site.fleet:
        words = "existing, so it costs nothing; " * one.existing + _battery(site.of_battery(one.id))
        alike.setdefault(words, []).append(one.id)
    return ". ".join(f"{', '.join(ids)}: {words}" for words, ids in alike.items())


def _incentive(rules: Incentive, money: Money) -> str:
    words = f"{money.price(rules.eur_per_mwh, 'MWh')} shared"
    if rules.scheme == "italy_cer":
        words = "Italian CER premium"
        if rules.plant_is_too_large:
            words = "Italian CER valorisation alone, as the plant is too large for the premium"
        elif rules.capital_grant:
            words += (
                f", cut for a grant of {rules.capital_grant:.0%} on "
                f"{1 - rules.grant_exempt_share:.0%} of the energy"
            )
    if rules.premium_years and not rules.plant_is_too_large:
        words += f", for {years(rules.premium_years)} from {rules.years_from or 'the start'}"
    return words if rules.scale == 1 else f"{words}; all times {rules.scale:g}"


def key_figures(verdict: Verdict) -> list[tuple[str, str]]:
    site, life = verdict.site, verdict.lifetime
    money = appraise_site(life, site)
    if verdict.per_year:
        balance, expected = yearly_balance(life, site), life.expected_life_years
        return [
            ("Investment", site.money.whole(money.capex_eur)),
            ("Earned a year", site.money.whole(balance.cash_eur)),
            ("To repay a year", site.money.whole(balance.annuity_eur)),
            ("Left a year", site.money.whole(verdict.value_eur)),
            (
                _life_label(life, "Expected life"),
                f"{expected:.1f} years" if expected else "over a century",
            ),
        ]
    lasts = (
        f"{money.life_years:.1f} years"
        if life.replacement_years
        else f"over {years(life.length_years)}"
    )
    return [
        ("Investment", site.money.whole(money.capex_eur)),
        ("Value after all costs", verdict.amount),
        ("Payback", payback(money.payback_years) if money.capex_eur else "nothing to pay back"),
        (_life_label(life, "Battery life"), lasts),
    ]


def _life_label(life: Lifetime, of_one: str) -> str:
    return "Shortest life" if len(life.batteries) > 1 else of_one


def note_on_npv(life: Lifetime) -> list[str]:
    if life.batteries and life.replacement_years:
        return [
            "Each battery is replaced when it wears out, and an existing one at no cost. NPV "
            "counts a new one's whole price. NPV* counts only the years that it is used."
        ]
    if not life.replacement_years:
        return []
    return [
        f"A new battery is bought in year {math.ceil(life.replacement_years[-1])}. NPV counts its "
        "whole price, though it outlasts the period. NPV* counts only the years that it is used."
    ]


def lifetime_charts(site: Site, report_data: ReportData) -> list[Chart]:
    life = Lifetime(**report_data["lifetime"])
    money = appraise_site(life, site)
    return [
        *([] if is_short(life) else [_value(life, money, site.money)]),
        _cash(life, site.money),
        _health(life, site),
        _depths(report_data["cycles_by_depth"]),
        _back_out(life),
        *(_week(season, week, site.money) for season, week in report_data["weeks"].items()),
    ]


def _numbers(life: Lifetime) -> range:
    return range(1, len(life.years) + 1)


def _year_axis(life: Lifetime) -> dict[str, Any]:
    return axis("Year", dtick=math.ceil(len(life.years) / 10))


def _value(life: Lifetime, worth: Appraisal, money: Money) -> Chart:
    years, npv = range(len(life.years) + 1), worth.npv_by_year_eur.round(2).tolist()
    traces = [
        line("Paid when bought (NPV)", years, npv, BLUE),
        line(
            "Price spread over its life (NPV*)",
            years,
            worth.npv_star_by_year_eur.round(2).tolist(),
            GREEN,
        ),
    ]
    if replaced := [math.ceil(year - 1e-9) for year in life.replacement_years]:
        traces.append(
            style.marks("New battery", replaced, (npv[y] for y in replaced), RED, "diamond")
        )
    caption = "Earnings less costs so far. The investment has paid back where blue passes zero."
    return Chart(
        "Value over time",
        caption,
        traces,
        layout(_year_axis(life), axis(money.currency), separators=money.marks),
    )


def _cash(life: Lifetime, money: Money) -> Chart:
    years = [cash_by_source(year) for year in life.years]
    names = dict.fromkeys(name for year in years for name in year)
    traces = [
        bars(
            name.capitalize(),
            _numbers(life),
            (round(year.get(name, 0), 2) for year in years),
            colour,
        )
        for name, colour in zip(names, cycle(style.COLOURS))
    ]
    caption = "Each year's earnings at today's prices, before upkeep."
    return Chart(
        "Where the money comes from",
        caption,
        traces,
        layout(_year_axis(life), axis(money.currency), separators=money.marks, barmode="relative"),
    )


def _health(life: Lifetime, site: Site) -> Chart:
    lives = own_lives(life, site)
    ends = [site.ageing_of(one).end_of_life_soh for one, _ in lives]
    colours = cycle(style.COLOURS if site.batteries else [GREEN])
    traces = [
        line(one.id if site.batteries else "Capacity", *_health_line(own, end), colour)
        for (one, own), end, colour in zip(lives, ends, colours, strict=False)
    ]
    traces += [
        line("End of life", [0, life.length_years], [end, end], GREY, dash="dot")
        for end in sorted(set(ends))
    ]
    caption = "Capacity, as a share of a new battery's."
    return Chart(
        "Battery health", caption, traces, layout(_year_axis(life), axis("", tickformat=".0%"))
    )


def _health_line(life: Lifetime, end: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    points = [(0.0, 0, 1.0)]
    points += [
        (min(n, life.length_years), 2, year["soh"] or 0.0) for n, year in enumerate(life.years, 1)
    ]
    points += [
        (time, order, soh)
        for time in life.replacement_years
        for order, soh in enumerate((end, 1.0))
    ]
    years, _, soh = zip(*sorted(points), strict=True)
    return years, soh


def _depths(counts: list[float]) -> Chart:
    middles = [(n + 0.5) / len(counts) for n in range(len(counts))]
    frame = layout(axis("Share of a new battery's capacity", tickformat=".0%"), axis("Cycles"))
    return Chart(
        "How deep the cycles are",
        "All cycles of the period.",
        [bars("Cycles", middles, counts, BLUE)],
        frame,
    )


def _back_out(life: Lifetime) -> Chart:
    wasted = [year["discharged_into_surplus_kwh"] or 0.0 for year in life.years]
    total = [year["discharged_kwh"] or 0.0 for year in life.years]
    traces = [
        bars(
            "When the community needs energy",
            _numbers(life),
            (round(t - w) for t, w in zip(total, wasted, strict=True)),
            GREEN,
        ),
        bars("When it has a surplus", _numbers(life), map(round, wasted), AMBER),
    ]
    caption = "The battery never discharges during surplus hours."
    if sum(wasted) > 0:
        caption = (
            f"{sum(wasted) / sum(total):.1%} goes back out during surplus hours. That earns the "
            "incentive again but helps nobody, and your contract may not pay for it. The site file "
            "can forbid it."
        )
    frame = layout(_year_axis(life), axis("kWh"), barmode="stack")
    return Chart("When the battery discharges", caption, traces, frame, wide=True)


def _week(season: str, week: dict[str, list[Any]], money: Money) -> Chart:
    time = week["time"]
    traces = [
        line("Surplus (+) or need (-)", time, week["net_kw"], AMBER, shape="hv", fill="tozeroy"),
        line("Battery charging (+) or discharging (-)", time, week["power_kw"], GREEN, shape="hv"),
        line("Price", time, week["price"], BLUE, shape="hv", yaxis="y2"),
        line("State of charge", time, week["soc"], GREY, yaxis="y3"),
    ]
    frame = layout(
        axis("", tickformat="%a %e %b", anchor="y3", ticklabelmode="period"),
        axis("kW", domain=[0.48, 1]),
        yaxis2=axis(money.unit("MWh"), domain=[0.22, 0.43]),
        yaxis3=axis("", domain=[0, 0.17], tickformat=".0%", range=[0, 1.05]),
        height=420,
        separators=money.marks,
    )
    title = "The first days" if season == "first" else f"A {season} week"
    return Chart(title, "In the first year, by local time.", traces, frame, wide=True)
