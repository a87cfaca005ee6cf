"""The `backtest` command."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.common import (
    AsJson,
    Assignments,
    open_site,
    print_json,
    print_pairs,
    print_table,
    progress_bar,
    warn_of_ignored,
)
from commonwatt_sim.example import SITE_FILE

if TYPE_CHECKING:
    from commonwatt.settings.site import Site
    from commonwatt_sim.replay.result import BacktestResult

app = typer.Typer()

OptionalSite = Annotated[
    Path | None, typer.Argument(metavar="[SITE]", help="By default the bundled synthetic example.")
]
OutFolder = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Write results here.")]


@app.command()
def backtest(
    site_file: OptionalSite = None,
    years: Annotated[int | None, typer.Option(help="Years to replay; 20 by default.")] = None,
    days: Annotated[int | None, typer.Option(help="Days to replay instead.")] = None,
    out: OutFolder = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Add the other foresights, and plain rules.")
    ] = False,
    wire: Annotated[
        bool, typer.Option("--wire", help="Go through the broker and InfluxDB.")
    ] = False,
    external: Annotated[
        bool, typer.Option("--external", help="As --wire, with your controller as the battery.")
    ] = False,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Replay history through the manager that the daemon runs."""
    from commonwatt.series.history import load_history
    from commonwatt_sim.replay.backtest import count_steps, run_backtest
    from commonwatt_sim.replay.fleet_questions import answers_table, fleet_answers
    from commonwatt_sim.replay.strategies import strategies_for
    from commonwatt_sim.replay.summary import battery_table, comparison_table, summary_lines
    from commonwatt_sim.replay.warnings import warn_about_replay

    site = open_site(site_file or SITE_FILE, assignments)
    has_report_of_a_year = bool(out) and (days is None or days >= 365)
    warn_of_ignored(site, "backtest", compare=compare or has_report_of_a_year)
    history = load_history(site)
    steps = count_steps(history, years, days)
    warn_about_replay(site, history, steps)
    replay = partial(run_backtest, history=history, steps=steps)
    wiring = None
    if wire or external:
        from commonwatt_sim.replay.wire import Wire

        wiring = partial(Wire, warn_of_ignored(site, "backtest --wire"), external)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    with progress_bar("Replaying") as progress:
        result = replay(site, keep_steps=bool(out), progress=progress, wiring=wiring)
    compared = []
    for name in strategies_for(site) if compare else []:
        with progress_bar(name.capitalize()) as progress:
            is_done = name == result.strategy
            compared.append(
                result if is_done else replay(result.site, progress=progress, strategy=name)
            )

    def replay_changed(changed: "Site") -> "BacktestResult":
        is_same = changed.history_key() == site.history_key()
        with progress_bar("Other batteries") as progress:
            data = history if is_same else load_history(changed)
            return run_backtest(changed, data, steps, progress=progress)

    answers = [*fleet_answers(result, replay_changed)] if compare else []
    verdict = next((each for each in compared if each.strategy == "realistic"), result).verdict
    if out:
        from commonwatt_sim.report.backtest import write_backtest
        from commonwatt_sim.studies.expectation import expect

        expected = None
        if whole_years := int(result.lifetime.length_years):
            replayed = {each.strategy: each.lifetime for each in (result, *compared)}
            expected = expect(
                result.site, history, whole_years, out, replayed=replayed, stage=progress_bar
            )
        verdict = expected.verdict if expected else verdict
        write_backtest(result, verdict, compared, expected, out, answers)
    if as_json:
        others: dict[str, object] = (
            {"comparison": [other.summary() for other in compared]} if compare else {}
        )
        others |= {each.key: each.summary() for each in answers}
        print_json(result.summary() | verdict.summary() | others)
        return
    print_pairs(summary_lines(result, verdict))
    if site.batteries:
        print()
        print_table(*battery_table(result))
    if compared:
        print()
        print_table(*comparison_table(compared))
    if answers:
        print()
        print_table(*answers_table(answers))
        print()
        print_pairs([answer.line() for answer in answers])
