"""Commands for trying commonwatt without a battery."""

from pathlib import Path
from typing import Annotated

import typer

from commonwatt.cli.common import (
    Assignments,
    SiteFile,
    exit_past_busy_threads,
    log_as_a_service,
    open_site,
    stop_on_signal,
    warn_of_ignored,
)

app = typer.Typer()


@app.command()
def demo(
    seconds: Annotated[
        float | None, typer.Option(min=0, max=1e8, help="Stop after so long.")
    ] = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Run at today's pace, not a day in two minutes.")
    ] = False,
    assignments: Assignments = None,
) -> None:
    """Run the daemon, a broker and a simulated battery, with nothing to set up."""
    from commonwatt.settings.loading import parse_assignments
    from commonwatt_sim.demo.run import run_demo

    run_demo(seconds, parse_assignments(assignments or []), real_time=real_time)
    exit_past_busy_threads()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path(),
    country: Annotated[
        str | None,
        typer.Option(
            metavar="CODE", help="Members under this country's rules: a code like AT, or a preset."
        ),
    ] = None,
) -> None:
    """Write a commented site file, with synthetic data, that works as it is."""
    from commonwatt_sim.example import write_example
    from commonwatt_sim.example.country import write_country_example

    site_file = write_example(folder) if country is None else write_country_example(folder, country)
    command = "backtest" if country is None else "settle"
    print(f"Wrote {site_file} and its synthetic data. Next:\n  commonwatt {command} {site_file}")


@app.command("battery-sim")
def battery_sim(
    site_file: SiteFile,
    soc: Annotated[float, typer.Option(help="State of charge at the start.")] = 0.5,
    meter: Annotated[
        bool, typer.Option("--meter", help="Play the site's PV and load too.")
    ] = False,
    members: Annotated[
        bool, typer.Option("--members", help="As --meter, with a reading for each member.")
    ] = False,
    habit: Annotated[
        list[str] | None,
        typer.Option(metavar="[ID:]NAME[=VALUE]", help="A habit or fault from docs/simulating.md."),
    ] = None,
    battery: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="Play only this battery. Can be repeated."),
    ] = None,
    seed: Annotated[int, typer.Option(help="For the habits that are random.")] = 0,
    sunspec: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=1, max=65535, help="Serve SunSpec on 127.0.0.1, not MQTT."
        ),
    ] = None,
    assignments: Assignments = None,
) -> None:
    """Simulate the site's batteries, as MQTT controllers or as SunSpec devices."""
    from commonwatt_sim.players import Players

    log_as_a_service()
    site = warn_of_ignored(open_site(site_file, assignments), "battery-sim")
    players = Players(
        site,
        soc,
        only=battery or (),
        habits=habit or (),
        with_meter=meter,
        per_member=members,
        port=sunspec,
        seed=seed,
    )
    stop_on_signal(players.stop)
    players.run()
