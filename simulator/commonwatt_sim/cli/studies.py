"""Commands that weigh many choices."""

from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.common import (
    AsJson,
    Assignments,
    SiteFile,
    open_site,
    print_json,
    print_pairs,
    print_table,
    progress_bar,
)
from commonwatt_sim.cli.replay import OutFolder

if TYPE_CHECKING:
    from commonwatt_sim.report.page import Grid

app = typer.Typer()


@app.command()
def study(
    site_file: SiteFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B|KEY=FROM:TO:STEP", help="A setting to vary. Repeatable."),
    ] = None,
    years: Annotated[int | None, typer.Option(help="Of each lifetime; 20 by default.")] = None,
    out: OutFolder = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Find the best size and activation cost for each scenario."""
    from commonwatt_sim.report.study import scenario_facts, write_study
    from commonwatt_sim.studies.expectation import expect_of_leading
    from commonwatt_sim.studies.grid import parse_variations
    from commonwatt_sim.studies.study import study as run_study

    site = open_site(site_file, assignments, {"study.years": years})
    result = run_study(
        site, parse_variations(vary or []), folder=out, scheduler=scheduler, stage=progress_bar
    )
    if out:
        write_study(result, expect_of_leading(result, out, scheduler, progress_bar), out)
    if as_json:
        print_json(result.summary())
        return
    if len(result.scenarios) > 1:
        print(result.answer, end="\n\n")
    for scenario in result.scenarios:
        print_pairs(
            [
                ("Scenario", scenario.name),
                ("Answer", scenario.row["verdict"]),
                *scenario_facts(scenario),
            ]
        )
        print()


@app.command()
def size(
    site_file: SiteFile,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Then return the best so far.")
    ] = None,
    compare_behind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEMBER",
            help="Compare a battery on its own meter with one behind this member's. Repeatable.",
        ),
    ] = None,
    out: OutFolder = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Find what to build, how much, and at whose meter."""
    from commonwatt_sim.report import sizing as report
    from commonwatt_sim.sizing.size import size as run_sizing

    flags = {"sizing.time_limit_seconds": time_limit, "sizing.compare_behind": compare_behind}
    site = open_site(site_file, assignments, flags)
    result = run_sizing(site, folder=out, stage=progress_bar)
    if out:
        report.write_sizing(result, out)
    summary = result.summary()
    if as_json:
        print_json(summary)
        return
    money = site.money
    print(summary["answer"], end="\n\n")
    print_pairs(report.replay_facts(result))
    _print_grids(
        summary["advice"] and report.advice_grid(summary["advice"]),
        report.places_grid(summary, money) if result.places else None,
    )
    print(f"\n{report.IDEAL}\n")
    print_pairs(report.design_facts(summary, money))
    _print_grids(
        report.members_grid(summary, money),
        report.cases_grid(result.cases, money) if result.cases else None,
    )
    if result.front:
        print(f"\n{report.front_answer(result.front)}")


def _print_grids(*grids: "Grid | None") -> None:
    for grid in filter(None, grids):
        print()
        print_table(grid.header, grid.rows)
