"""Commands that check, plan and run a site."""

import signal
from typing import Annotated

import typer

from commonwatt.cli.common import (
    AsJson,
    Assignments,
    SiteFile,
    exit_past_busy_threads,
    log_as_a_service,
    open_site,
    print_json,
    print_table,
    stop_on_signal,
    warn_of_ignored,
)
from commonwatt.cli.findings import exit_with_findings

app = typer.Typer()


@app.command()
def check(
    site_file: SiteFile,
    assignments: Assignments = None,
    offline: Annotated[bool, typer.Option("--offline", help="Try no connection.")] = False,
    as_json: AsJson = False,
) -> None:
    """Validate settings and inputs, and try each connection.

    Exits with 2 for bad input, and with 1 if a connection that the site file sets up fails.
    """
    from commonwatt.daemon.checks.site import check_site

    findings = check_site(open_site(site_file, assignments), connect=not offline)
    exit_with_findings(findings, as_json=as_json)


@app.command()
def plan(
    site_file: SiteFile,
    at: Annotated[
        str, typer.Option(metavar="TIME", help="ISO 8601; the site's zone if no offset.")
    ],
    soc: Annotated[float, typer.Option(help="State of charge, from 0 to 1.")],
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Make one plan. Positive power charges."""
    from commonwatt.api import make_plan

    site = open_site(site_file, assignments)
    payload = make_plan(site, at, soc)
    if as_json:
        print_json(payload.model_dump(mode="json"))
        return
    print_table(
        ["Start", "Power kW", "SoC at end"],
        (
            [
                f"{s.start.astimezone(site.zone):%Y-%m-%d %H:%M %Z}",
                f"{s.power_kw:.1f}",
                f"{s.soc:.1%}",
            ]
            for s in payload.steps
        ),
    )
    print(f"\nWorth {site.money.amount(payload.objective_eur)}, by the {payload.solver} solver.")


@app.command()
def run(
    site_file: SiteFile,
    assignments: Assignments = None,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Plan and log, but command nothing.")
    ] = False,
) -> None:
    """Run the daemon: plan, send setpoints and keep the books, until stopped."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # While it starts, the file is read anyway.
    from commonwatt.daemon.reloading.site_file import WatchedSiteFile
    from commonwatt.daemon.service import Daemon
    from commonwatt.settings.loading import parse_assignments

    log_as_a_service()
    file = WatchedSiteFile(site_file, parse_assignments(assignments or []))
    daemon = Daemon(warn_of_ignored(file.in_force, "run"), shadow=shadow, file=file)
    stop_on_signal(daemon.stop)
    signal.signal(signal.SIGHUP, lambda *_: daemon.request_reload())
    daemon.run()
    exit_past_busy_threads()
