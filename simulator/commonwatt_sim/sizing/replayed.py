"""What a design saves in a year by the site's true rules, with its batteries on real forecasts."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from commonwatt.errors import CheckError, InputError, PlanningError
from commonwatt.series.history import load_history
from commonwatt.settings.batteries import MAX_BATTERIES
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt.timebase import YEAR
from commonwatt_sim.replay.backtest import Progress, run_backtest
from commonwatt_sim.replay.lifetime import steps_per_year
from commonwatt_sim.settlement.period import from_history
from commonwatt_sim.short_run import YearlyBalance, yearly_balance
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.site_file import designed_site, fits_a_site
from commonwatt_sim.sizing.sized_connection import BATTERY
from commonwatt_sim.studies.study import Stage
from commonwatt_sim.verdict import is_worth_buying
from commonwatt_sim.workers import run_until

# The model knows no tax credit, so with one a replay could beat its bound by accounting alone.
_AS_REPLAYED = {"replay.foresight": "realistic", "economics.tax_credit": 0}


@dataclass(frozen=True, eq=False)
class Replayed:
    """Amounts are a year's. Plants are judged on their own, and batteries beside them."""

    site: Site
    plants_cash_eur: float
    plants_annuity_eur: float
    batteries: YearlyBalance | None

    @property
    def saving_eur(self) -> float:
        of_batteries = self.batteries.margin_eur if self.batteries else 0.0
        return self.plants_cash_eur - self.plants_annuity_eur + of_batteries

    @property
    def batteries_pay(self) -> bool | None:
        return is_worth_buying(self.batteries.margin_eur) if self.batteries else None

    def summary(self) -> dict[str, Any]:
        balance = self.batteries
        return {
            "saving_eur": self.saving_eur,
            "plants_cash_eur": self.plants_cash_eur,
            "plants_annuity_eur": self.plants_annuity_eur,
            "battery_cash_eur": balance and balance.cash_eur,
            "battery_annuity_eur": balance and balance.annuity_eur,
            "battery_life_years": balance and balance.life_years,
            "battery_pays": self.batteries_pay,
        }


@dataclass(frozen=True)
class NotReplayed:
    why: str


def replay(design: Design, label: str, deadline: float, stage: Stage) -> Replayed | NotReplayed:
    if not design.inputs.site.sizing.replay:
        return NotReplayed("It is switched off in the site file.")
    if not fits_a_site(design):
        return NotReplayed(f"A replay takes {MAX_BATTERIES} batteries at most.")
    annuity_eur = float((design.sizes * design.inputs.terms.unit_costs)[:, :BATTERY].sum())
    try:
        site = with_overrides(designed_site(design), _AS_REPLAYED)
        if not design.sizes.any():
            return Replayed(site, 0.0, 0.0, None)
        cash_eur, balance = run_until(deadline, partial(_year, design, site), stage(label))
    except TimeoutError:
        return NotReplayed("The time limit was reached first.")
    except (InputError, PlanningError, CheckError) as error:
        return NotReplayed(str(error))
    return Replayed(site, cash_eur, annuity_eur, balance)


def _year(design: Design, site: Site, progress: Progress) -> tuple[float, YearlyBalance | None]:
    """What the plants take off the bills, and the batteries' year, repaid no later than offered."""
    logging.disable(logging.WARNING)  # This process reads the same files, which were warned of.
    cash_eur, balance = 0.0, None
    if design.sizes[:, :BATTERY].any():
        today = Design.idle(design.inputs, design.meters, design.sharing, 0 * design.sizes)
        cash_eur = _bills_eur(today) - _bills_eur(design.without_batteries())
    if design.has_battery and (offer := design.inputs.site.sizing.battery):
        history = load_history(site)
        result = run_backtest(site, history, steps_per_year(history), progress=progress)
        balance = yearly_balance(result.lifetime, result.site, offer.life_years)
    return cash_eur, balance


def _bills_eur(design: Design) -> float:
    """A year's, as `settle` has them."""
    period = from_history(designed_site(design), -math.inf, math.inf, None)
    seconds = len(period.conditions) * period.conditions.step_seconds
    return period.bills(with_battery=False).community_eur * YEAR / seconds
