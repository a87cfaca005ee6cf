"""What to expect of one battery, how far that is from the ideal, and what would move it."""

from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from commonwatt.history import History
from commonwatt.market.ledger import cash_eur
from commonwatt.market.market import Market
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim.economics import appraise_site
from commonwatt_sim.replay.lifetime import Lifetime, Year
from commonwatt_sim.short_run import is_short, yearly_balance
from commonwatt_sim.studies.jobs import Kind, make_job
from commonwatt_sim.studies.result import StudyResult
from commonwatt_sim.studies.store import Store
from commonwatt_sim.studies.study import Stage, finish, quietly
from commonwatt_sim.studies.what_if import Case, each_year, from_the_ideal, other_markets
from commonwatt_sim.workers import open_workers

_MOST_YEARS = 100
_MOST_SLOW_STEPS = 6 * YEAR // HOUR
_MOST_PRICE_YEARS, _MOST_SLOW_PRICE_YEARS = 20, 4

Amounts = list[tuple[str, float]]


@dataclass(frozen=True)
class Expectation:
    """Amounts are NPV*, or with `per_year` a year's cash less the annuity."""

    site: Site
    lifetime: Lifetime
    per_year: bool
    levels: Amounts
    """The ideal, then the value after each assumption is given up."""
    markets: Amounts
    price_years: Amounts
    data_years: float
    shortened: bool
    """Whether fewer years were replayed than were asked for."""
    estimated: bool
    """Whether `markets` and `price_years` had perfect foresight, less the bar for forecasts."""
    forecast_loss: float
    """The share of earnings that real forecasts lose against perfect foresight."""

    @property
    def value_eur(self) -> float:
        return self.levels[-1][1]

    @property
    def bars(self) -> Amounts:
        return [(name, after - before) for (_, before), (name, after) in pairwise(self.levels)]

    def with_real_forecasts(self, perfect: Lifetime) -> Lifetime:
        """An estimate for the whole period, where only its start was replayed realistically."""
        years = [
            year | {"forecasts_eur": -self.forecast_loss * max(_earned_eur(year), 0.0)}
            for year in perfect.years
        ]
        return replace(perfect, years=years)


def expect(
    site: Site,
    history: History,
    years: int,
    folder: Path,
    *,
    realistic: bool = True,
    scheduler: str | None = None,
    stage: Stage = quietly,
) -> Expectation:
    """`site` has its activation cost chosen, which every case keeps."""
    foresight = "realistic" if realistic else site.replay.foresight
    # The solvers find the same optimum, and HiGHS would take hours.
    site = with_overrides(site, {"replay.foresight": foresight, "planner.solver": "auto"})
    with open_workers(scheduler) as workers, closing(Store(folder)) as store:

        def replay(title: str, kind: Kind, cases: list[Case], length: int) -> list[Lifetime]:
            jobs = [
                make_job(kind, with_overrides(case.site, {"study.years": length}), case.history)
                for case in cases
            ]
            with stage(title) as progress:
                results = finish(jobs, workers, store, progress)
            return [Lifetime(**result["lifetime"]) for result in results if result["lifetime"]]

        steps, length = from_the_ideal(site, history), min(years, _MOST_YEARS)
        own = replay("What to expect", "compiled", steps[-1:], length)
        has_peaks = bool(Market(site).peaks)
        if not own:
            affordable = _MOST_SLOW_STEPS * history.step_seconds // YEAR
            length = 1 if has_peaks else min(length, history.whole_years or 1, affordable)
        # Each market needs its own pass of forecasts over all the data, which is the slow part.
        is_long = len(history) * history.step_seconds > YEAR + DAY
        estimated = foresight == "realistic" and (is_long or not own)
        varied = steps[-2].site if estimated else site
        markets, price_years = other_markets(varied, history), each_year(varied, history)
        most = _MOST_SLOW_PRICE_YEARS if has_peaks else _MOST_PRICE_YEARS
        price_years = price_years[-most:] if len(price_years) > 1 else []
        cases = [*steps, *markets, *price_years]
        known = {case: own[0] for case in cases if own and _runs_as(case, steps[-1])}
        # The slowest first, so that the others fill the time beside it.
        rest = [case for case in [*steps[::-1], *markets, *price_years] if case not in known]
        lives = known | dict(zip(rest, replay("What moves it", "sweep", rest, length), strict=True))

    per_year = any(map(is_short, lives.values()))

    def worth(case: Case) -> float:
        if per_year:
            return yearly_balance(lives[case], case.site).margin_eur
        return appraise_site(lives[case], case.site).npv_star_eur

    forecasts = worth(steps[-1]) - worth(steps[-2]) if estimated else 0.0
    return Expectation(
        site,
        lives[steps[-1]],
        per_year,
        [(case.name, worth(case)) for case in steps],
        [(case.name, worth(case) + forecasts) for case in markets],
        [(case.name, worth(case) + forecasts) for case in price_years],
        history.whole_years or len(history) * history.step_seconds / YEAR,
        length < years,
        estimated,
        _loss(lives[steps[-2]], lives[steps[-1]]) if foresight == "realistic" else 0.0,
    )


def expect_of_leading(
    result: StudyResult, folder: Path, scheduler: str | None, stage: Stage
) -> Expectation:
    """Of one scenario only, so that the time it takes does not grow with the study."""
    winner, study = result.leading.winner, result.site.study
    site = with_overrides(winner.run.site, winner.wear)
    return expect(
        site,
        load_history(site),
        study.years,
        folder,
        realistic=study.realistic,
        scheduler=scheduler,
        stage=stage,
    )


def _earned_eur(year: Year) -> float:
    """Before standby, which no forecast changes."""
    return cash_eur(year) - (year["standby_eur"] or 0.0)


def _loss(perfect: Lifetime, realistic: Lifetime) -> float:
    most, real = (sum(map(_earned_eur, life.years)) for life in (perfect, realistic))
    return 1 - real / most if most > 0 else 0.0


def _runs_as(case: Case, other: Case) -> bool:
    """Whether they differ in money alone."""
    keys = {make_job("sweep", each.site, each.history).key for each in (case, other)}
    return len(keys) == 1
