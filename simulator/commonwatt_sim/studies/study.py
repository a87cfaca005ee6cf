"""Sweep lifetimes, then check each scenario's winner through the manager."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

from commonwatt.errors import CheckError
from commonwatt.folders import cache_folder
from commonwatt.market.ledger import cash_eur
from commonwatt.settings.effects.ignored import warn_of_ignored_settings
from commonwatt.settings.loading import with_overrides
from commonwatt.settings.site import Site
from commonwatt_sim.economics import appraise_site
from commonwatt_sim.replay.backtest import Progress
from commonwatt_sim.replay.lifetime import Lifetime
from commonwatt_sim.studies.grid import Run, list_runs, runs_beyond
from commonwatt_sim.studies.jobs import Histories, Job, work
from commonwatt_sim.studies.result import Outcome, Scenario, StudyResult
from commonwatt_sim.studies.store import Store
from commonwatt_sim.workers import Workers, open_workers

Stage = Callable[[str], AbstractContextManager[Progress]]
"""Given a stage's name, it gives what is told of that stage's progress."""
HALF_A_CENT = 0.005
MOST_WIDENINGS = 4
"""Each doubles a range. A battery that pays by trading alone has no best size to find."""


def quietly(_: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda _done, _total: None)


def study(
    site: Site,
    vary: Mapping[str, Any] | None = None,
    *,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    folder: str | PathLike[str] | None = None,
    scheduler: str | None = None,
    stage: Stage = quietly,
) -> StudyResult:
    """`vary` maps dotted keys to lists of values, and adds to the site's `[study]`.

    Finished replays are kept in `folder`, by default the user's cache. `scheduler` is the address
    of a Dask cluster.
    """
    runs, histories = list_runs(site, vary or {}, scenarios or {}), Histories()
    warn_of_ignored_settings(site, "study", variants=[run.site for run in runs])
    jobs = [histories.job("sweep", run.site) for run in runs]
    with (
        open_workers(scheduler) as workers,
        closing(Store(Path(folder or cache_folder()))) as store,
    ):
        outcomes: dict[str, list[Outcome]] = {}
        for widenings in range(MOST_WIDENINGS + 1):
            with stage("Widening the range" if widenings else "Lifetimes") as progress:
                results = finish(jobs, workers, store, progress)
            for run, result in zip(runs, results, strict=True):
                outcomes.setdefault(run.scenario, []).append(_outcome(run, result))
            found = [Scenario(name, _in_order(each)) for name, each in outcomes.items()]
            if widenings == MOST_WIDENINGS or not (runs := _further(site, found)):
                break
            jobs = [histories.job("sweep", run.site) for run in runs]
        with stage("Checking the best") as progress:
            _examine(found, site.study.realistic, histories, workers, store, progress)
    return StudyResult(site, found, [*histories.caveats])


def _further(site: Site, scenarios: list[Scenario]) -> list[Run]:
    """A larger battery may cover a fixed cost that none in the range does."""
    return [
        run
        for scenario in scenarios
        if _before_fixed_cost_eur(scenario.winner) > 0
        for run in runs_beyond(site, [o.run for o in scenario.outcomes], scenario.winner.run)
    ]


def _before_fixed_cost_eur(outcome: Outcome) -> float:
    site = outcome.run.site
    terms = site.economics.model_copy(update={"fixed_cost_eur": 0.0})
    return appraise_site(outcome.lifetime, site, terms).npv_star_eur


def _in_order(outcomes: list[Outcome]) -> list[Outcome]:
    """A range that the user gave keeps its order."""
    return sorted(outcomes, key=lambda o: [o.run.settings[key] for key in o.run.open_keys])


def finish(
    jobs: Sequence[Job], workers: Workers, store: Store, progress: Progress
) -> list[dict[str, Any]]:
    """Each job's result. Only those that the store lacks are run, and each of them once."""
    distinct = {job.key: job for job in jobs}
    results = {key: result for key in distinct if (result := store.get(key))}
    waiting = [job for key, job in distinct.items() if key not in results]
    for done, (job, result) in enumerate(workers.run(work, waiting), 1):
        store.put(job.key, result)
        results[job.key] = result
        progress(done, len(waiting))
    return [results[job.key] for job in jobs]


def _examine(
    scenarios: list[Scenario],
    realistic: bool,
    histories: Histories,
    workers: Workers,
    store: Store,
    progress: Progress,
) -> None:
    sites = [with_overrides(s.winner.run.site, s.winner.wear) for s in scenarios]
    jobs = [histories.job("manager", site) for site in sites]
    if realistic:
        jobs += [
            histories.job("sweep", with_overrides(s, {"replay.foresight": "realistic"}))
            for s in sites
        ]
    results = finish(jobs, workers, store, progress)
    for number, scenario in enumerate(scenarios):
        scenario.report_data = results[number]
        _require_agreement(scenario.winner, Lifetime(**results[number]["lifetime"]))
        if realistic:
            scenario.realistic = _outcome(scenario.winner.run, results[len(scenarios) + number])


def _require_agreement(swept: Outcome, replayed: Lifetime) -> None:
    money = appraise_site(replayed, swept.run.site)
    years = zip(swept.lifetime.years, replayed.years, strict=True)
    gaps = [cash_eur(a) - cash_eur(b) for a, b in years]
    gaps += [money.npv_eur - swept.money.npv_eur, money.npv_star_eur - swept.money.npv_star_eur]
    most_eur = HALF_A_CENT
    if replayed.bounded_plans != swept.lifetime.bounded_plans:  # The sweep skips some plans.
        most_eur += replayed.bounded_plans * replayed.greatest_gap_eur
    if not (gap := max(map(abs, gaps))) <= most_eur:
        raise CheckError(
            f"In scenario '{swept.run.scenario}', the sweep and the manager differ by "
            f"{swept.run.site.money.amount(gap)}. No result is reported. "
            "Please report this fault."
        )


def _outcome(run: Run, result: dict[str, Any]) -> Outcome:
    return Outcome(run, Lifetime(**result["lifetime"]), result["wear"])
