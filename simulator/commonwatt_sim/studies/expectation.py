"""What to expect of one battery, how far that is from the ideal, and what would move it."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from commonwatt.history import History
from commonwatt.market.market import Market
from commonwatt.series.history import load_history
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, YEAR
from commonwatt_sim.replay.lifetime import Lifetime, first_years
from commonwatt_sim.studies.jobs import Kind, make_job
from commonwatt_sim.studies.result import StudyResult
from commonwatt_sim.studies.scaling import earned_eur, scaled
from commonwatt_sim.studies.store import Store
from commonwatt_sim.studies.study import Stage, finish, quietly
from commonwatt_sim.studies.what_if import Case, each_year, from_the_ideal, other_markets
from commonwatt_sim.verdict import Verdict, worth_eur
from commonwatt_sim.workers import open_workers

_MOST_YEARS = 100
_MOST_SLOW_STEPS = 6 * YEAR // HOUR
_MOST_PRICE_YEARS, _MOST_SLOW_PRICE_YEARS = 20, 4

Amounts = list[tuple[str, float]]


@dataclass(frozen=True)
class Expectation:
    """Amounts are in the verdict's measure, and the last level is its value."""

    verdict: Verdict
    levels: Amounts
    """The ideal, then the value after each assumption is given up."""
    markets: Amounts
    price_years: Amounts
    data_years: float
    shortened_to: int | None
    """The years that each case was replayed for, if they are fewer than the verdict's."""
    estimated: bool
    """Whether `markets` and `price_years` had perfect foresight, less the bar for forecasts."""

    @property
    def value_eur(self) -> float:
        return self.levels[-1][1]

    @property
    def bars(self) -> Amounts:
        return [(name, after - before) for (_, before), (name, after) in pairwise(self.levels)]


def expect(
    site: Site,
    history: History,
    years: int,
    folder: Path,
    *,
    replayed: Mapping[str, Lifetime] | None = None,
    realistic: bool = True,
    scheduler: str | None = None,
    stage: Stage = quietly,
) -> Expectation:
    """`site` has its activation cost chosen, which every case keeps.

    `replayed` has the whole period by foresight, as far as the command has replayed it.
    """
    foresight = "realistic" if realistic else site.replay.foresight
    # `auto` is proved to be close to the optimum, and the others could take hours.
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

    replayed, last = replayed or {}, steps[-1]
    verdict = Verdict(site, replayed.get(foresight, lives[last]), foresight)
    anchor, whole = last, verdict.lifetime
    if foresight not in replayed and length < replayed.get("perfect", whole).length_years:
        # The first years alone would miss ageing, and an incentive or a member that ends later.
        anchor, whole = steps[-2], replayed["perfect"]
        verdict = _with_real_forecasts(site, whole, lives[anchor], lives[last])
    is_scaled = length < whole.length_years

    def worth(case: Case, life: Lifetime | None = None) -> float:
        return worth_eur(life or lives[case], case.site, per_year=verdict.per_year)

    def carried_over(case: Case, base: Case, onto: Lifetime) -> Lifetime:
        return scaled(onto, lives[base], lives[case], by_incentive=case.is_of_the_incentive)

    value, base = worth(last, verdict.lifetime), steps[-2] if estimated else last
    levels = {case: worth(case) for case in steps[:-1]} | {last: value}
    changed = {case: value + worth(case) - worth(base) for case in [*markets, *price_years]}
    if is_scaled:
        changed = {c: worth(c, carried_over(c, base, verdict.lifetime)) for c in changed}
        # Each level is the one after it, without that one's setting.
        life = whole
        for before, after in reversed([*pairwise(steps[: steps.index(anchor) + 1])]):
            if after is not last:
                levels[after] = worth(after, life)
            life = scaled(life, lives[after], lives[before], by_incentive=after.is_of_the_incentive)
        levels[steps[0]] = worth(steps[0], life)
    return Expectation(
        verdict,
        [(case.name, levels[case]) for case in steps],
        [(case.name, changed[case]) for case in markets],
        [(case.name, changed[case]) for case in price_years],
        history.whole_years or len(history) * history.step_seconds / YEAR,
        length if is_scaled else None,
        estimated,
    )


def expect_of_leading(
    result: StudyResult, folder: Path, scheduler: str | None, stage: Stage
) -> Expectation:
    """Of one scenario only, so that the time it takes does not grow with the study."""
    winner, verdict, study = result.leading.winner, result.leading.verdict, result.site.study
    site = with_overrides(winner.run.site, winner.wear)
    return expect(
        site,
        load_history(site),
        site.study.years,
        folder,
        replayed={verdict.strategy: verdict.lifetime},
        realistic=study.realistic,
        scheduler=scheduler,
        stage=stage,
    )


def _with_real_forecasts(
    site: Site, whole: Lifetime, perfect: Lifetime, realistic: Lifetime
) -> Verdict:
    """`whole` had perfect foresight. It loses the share that the two short replays differ by."""
    most, real = (sum(map(earned_eur, life.years)) for life in (perfect, realistic))
    loss = 1 - real / most if most > 0 else 0.0
    years = [year | {"forecasts_eur": -loss * max(earned_eur(year), 0.0)} for year in whole.years]
    how = (
        f"The answer is an estimate: the whole period with perfect forecasts, less the {loss:.0%} "
        f"of earnings that real ones lose in {first_years(realistic.length_years)}."
    )
    return Verdict(site, replace(whole, years=years), "realistic", how)


def _runs_as(case: Case, other: Case) -> bool:
    """Whether they differ in money alone."""
    keys = {make_job("sweep", each.site, each.history).key for each in (case, other)}
    return len(keys) == 1
