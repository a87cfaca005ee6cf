"""Commands for whoever looks after a running site."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from commonwatt.cli.common import AsJson, Assignments, SiteFile, open_site, print_json, print_pairs
from commonwatt.errors import CheckError, InputError

if TYPE_CHECKING:
    from commonwatt.settings.site import Site

app = typer.Typer()

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]


@app.command()
def status(site_file: SiteFile, assignments: Assignments = None, as_json: AsJson = False) -> None:
    """Show what the running daemon is doing, and why. Exits with 1 unless control is healthy."""
    from commonwatt.cli.status import status_lines
    from commonwatt.daemon.operator.command_socket import ask
    from commonwatt.daemon.operator.orders import Order

    site = open_site(site_file, assignments)
    state = ask(site.storage.directory, Order())
    if state is None:
        raise CheckError(f"No daemon is running on {site.storage.directory}.")
    if as_json:
        print_json(state.model_dump(mode="json"))
    else:
        print_pairs(status_lines(site, state))
    raise typer.Exit(0 if state.healthy else 1)


@app.command()
def override(
    site_file: SiteFile,
    hold: Annotated[bool, typer.Option("--hold", help="Keep the battery at 0 kW.")] = False,
    power_kw: Annotated[float | None, typer.Option(help="A fixed power; positive charges.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Go back to the plan.")] = False,
    minutes: Annotated[float | None, typer.Option(help="How long it lasts.")] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="When it ends.")] = None,
    assignments: Assignments = None,
) -> None:
    """Replace the plan for a while. The guard still narrows the power."""
    from commonwatt.timebase import iso, parse_time

    chosen = {"hold": hold, "power": power_kw is not None, "clear": clear}
    actions = [action for action, given in chosen.items() if given]
    if len(actions) != 1:
        raise InputError("Give one of --hold, --power-kw and --clear.")
    site = open_site(site_file, assignments)
    end = iso(parse_time(until, site.zone)) if until else None
    _order(
        site,
        override={"action": actions[0], "power_kw": power_kw, "minutes": minutes, "until": end},
    )


@app.command()
def resume(site_file: SiteFile, assignments: Assignments = None) -> None:
    """End a stop for readings that disagree, once its cause is mended."""
    _order(open_site(site_file, assignments), resume=True)


@app.command()
def record(
    site_file: SiteFile,
    replacement: Annotated[
        bool, typer.Option("--replacement", help="A new battery was installed.")
    ] = False,
    soh: Annotated[float | None, typer.Option(help="A measured state of health, up to 1.")] = None,
    assignments: Assignments = None,
) -> None:
    """Record a battery replacement or a measured state of health."""
    if not replacement and soh is None:
        raise InputError("Give --replacement or --soh.")
    _order(open_site(site_file, assignments), replacement=replacement, soh=soh)


@app.command()
def backup(site_file: SiteFile, file: BackupFile, assignments: Assignments = None) -> None:
    """Copy the journal to FILE. The daemon may be running."""
    from commonwatt.daemon.storage.folder import back_up

    back_up(open_site(site_file, assignments).storage.directory, file)
    print(f"Wrote {file}.")


@app.command()
def restore(site_file: SiteFile, file: BackupFile, assignments: Assignments = None) -> None:
    """Put the backup FILE in the journal's place. The daemon must be stopped."""
    from commonwatt.daemon.storage.folder import restore_backup

    kept = restore_backup(open_site(site_file, assignments).storage.directory, file)
    print(f"Restored {file}." + (f" The earlier journal is kept as {kept}." if kept else ""))


def _order(site: "Site", **fields: Any) -> None:
    from commonwatt.adapters.payloads import parse
    from commonwatt.cli.status import status_lines
    from commonwatt.daemon.operator.command_socket import ask
    from commonwatt.daemon.operator.offline_orders import leave_order
    from commonwatt.daemon.operator.orders import Order

    order = parse(Order, json.dumps(fields).encode())
    if state := ask(site.storage.directory, order):
        print_pairs(status_lines(site, state))
    else:
        leave_order(site, order)
        print(f"No daemon is running on {site.storage.directory}. Saved for its next start.")
