"""The command that shows and tests alerts."""

from typing import Annotated

import typer

from commonwatt.cli.common import AsJson, Assignments, SiteFile, open_site
from commonwatt.cli.findings import exit_with_findings

app = typer.Typer()


@app.command()
def alerts(
    site_file: SiteFile,
    test: Annotated[
        bool, typer.Option("--test", help="Send each address a message, and ping the monitor.")
    ] = False,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Show who is told of alarms, and how many messages wait.

    With --test, exits with 1 if a message or the ping fails.
    """
    from commonwatt.daemon.checks.alerts import check_alerts, try_alerts

    site = open_site(site_file, assignments)
    exit_with_findings(try_alerts(site) if test else list(check_alerts(site)), as_json=as_json)
