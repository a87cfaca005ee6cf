"""A backtest in a few lines."""

from commonwatt.market.ledger import cash_eur
from commonwatt_sim.replay.result import BacktestResult


def eur(amount: float | None) -> str:
    return f"{round(amount or 0):,} EUR"


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.1%}"


def summary_lines(result: BacktestResult) -> list[tuple[str, str]]:
    life, money, first = result.lifetime, result.appraisal, result.lifetime.years[0]
    whole_years = life.length_years >= 1
    length = (
        f"{life.length_years:.3g} years" if whole_years else f"{life.length_years * 365:.0f} days"
    )
    replaced = ", ".join(f"{year:.1f}" for year in life.replacement_years[:8])
    soh = percent(life.years[-1]["soh"])
    return [
        ("Site", result.site.title),
        ("Replay", f"{length}, {life.plans:,} plans, {result.site.replay.foresight} foresight"),
        (
            "First year" if whole_years else "Earned",
            f"{eur(cash_eur(first))}: arbitrage {eur(first['arbitrage_eur'])}, "
            f"incentive {eur(first['incentive_eur'])}",
        ),
        ("Cycles", f"{first['equivalent_full_cycles']:,.0f} full cycles in that time"),
        ("Back out", f"{first['discharged_into_surplus_kwh']:,.0f} kWh discharged during surplus"),
        (
            "Life",
            f"replaced after {replaced} years" if replaced else f"not replaced; SoH ends at {soh}",
        ),
        ("NPV", f"{eur(money.npv_eur)} on an investment of {eur(money.capex_eur)}"),
        ("NPV*", f"{eur(money.npv_star_eur)}, with the battery's price spread over its life"),
        ("Payback", f"in year {money.payback_years}" if money.payback_years else "not reached"),
        (
            "Independence",
            f"self-consumption {percent(first['self_consumption_index'])}, "
            f"self-sufficiency {percent(first['self_sufficiency_index'])}",
        ),
        ("Capture rate", f"{percent(result.capture_rate)} of the perfect-foresight optimum"),
    ]
