"""Commands for whoever looks after a running site."""

import json
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from commonwatt.cli.common import (
    AsJson,
    Assignments,
    BatteryId,
    SiteFile,
    open_site,
    print_json,
    print_pairs,
)
from commonwatt.cli.reaching import Target, reach
from commonwatt.errors import CheckError, InputError

app = typer.Typer()

BackupFile = Annotated[Path, typer.Argument(metavar="FILE", show_default=False)]


@app.command()
def status(
    site_file: SiteFile,
    assignments: Assignments = None,
    as_json: AsJson = False,
    battery: BatteryId = None,
) -> None:
    """Show what the running daemon is doing, and why. Exits with 1 unless control is healthy."""
    from commonwatt.cli.status import battery_lines, one_battery, status_lines
    from commonwatt.daemon.orders.command_socket import ask
    from commonwatt.daemon.orders.orders import Order

    folder = reach(site_file, assignments).folder
    state = ask(folder, Order())
    if state is None:
        raise CheckError(f"No daemon is running on {folder}.")
    one = one_battery(state, battery)
    if as_json:
        print_json((one or state).model_dump(mode="json"))
    else:
        print_pairs(battery_lines(state, one) if one else status_lines(state))
    raise typer.Exit(0 if (one or state).healthy else 1)


@app.command()
def override(
    site_file: SiteFile,
    hold: Annotated[bool, typer.Option("--hold", help="Keep the battery at 0 kW.")] = False,
    power_kw: Annotated[float | None, typer.Option(help="A fixed power; positive charges.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Go back to the plan.")] = False,
    minutes: Annotated[float | None, typer.Option(help="How long it lasts.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it ends. 18:00 is the next 18:00.")
    ] = None,
    assignments: Assignments = None,
    battery: BatteryId = None,
) -> None:
    """Replace the plan for a while. The guard still narrows the power.

    Without --battery, --hold and --clear are for all batteries.
    """
    from commonwatt.timebase import iso, parse_end

    chosen = {"hold": hold, "power": power_kw is not None, "clear": clear}
    actions = [action for action, given in chosen.items() if given]
    if len(actions) != 1:
        raise InputError("Give one of --hold, --power-kw and --clear.")
    target = reach(site_file, assignments)
    end = iso(parse_end(until, target.zone, time.time())) if until else None
    _order(
        target,
        override={
            "action": actions[0],
            "power_kw": power_kw,
            "minutes": minutes,
            "until": end,
            "battery": battery,
        },
    )


@app.command()
def limit(
    site_file: SiteFile,
    import_kw: Annotated[float | None, typer.Option(help="The most that may be drawn.")] = None,
    export_kw: Annotated[float | None, typer.Option(help="The most that may be fed in.")] = None,
    keep_soc: Annotated[float | None, typer.Option(help="The least SoC, up to 1.")] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="When it begins. By default now.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="When it ends. 18:00 is the next 18:00.")
    ] = None,
    minutes: Annotated[float | None, typer.Option(help="How long it lasts.")] = None,
    member: Annotated[
        str | None, typer.Option(metavar="ID", help="On this member's connection.")
    ] = None,
    show: Annotated[bool, typer.Option("--list", help="Show all, and those that ended.")] = False,
    clear: Annotated[bool, typer.Option("--clear", help="End those of the connection.")] = False,
    number: Annotated[int | None, typer.Option("--id", help="With --clear: only this one.")] = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Limit the grid connection for a while, or keep energy for backup."""
    from commonwatt.cli.limits import give_limit, span

    values = {"import_kw": import_kw, "export_kw": export_kw, "keep_soc": keep_soc}
    if show + clear + any(value is not None for value in values.values()) != 1:
        raise InputError("Give a limit (--import-kw, --export-kw, --keep-soc), --list or --clear.")
    if show and {start, until, minutes, member, number} != {None}:
        raise InputError("--list shows every limit, and takes no times, member or id.")
    target = reach(site_file, assignments)
    fields = {"action": "clear" if clear else "set", "member": member, "id": number, **values}
    times = span(start, until, minutes, target.zone, time.time())
    give_limit(target, None if show else fields | times, as_json=as_json)


@app.command()
def reload(site_file: SiteFile, assignments: Assignments = None) -> None:
    """Make the running daemon take its changed site file, with no gap in the setpoints."""
    from commonwatt.daemon.orders.command_socket import ask_to_reload

    if any(not one.startswith("storage.directory") for one in assignments or []):
        raise InputError("A reload takes settings from the file alone. Put the change there.")
    folder = reach(site_file, assignments).folder
    if (reloaded := ask_to_reload(folder)) is None:
        raise CheckError(f"No daemon is running on {folder}. The next start reads the file.")
    for warning in reloaded.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Now in force: {', '.join(reloaded.keys)}." if reloaded.keys else "Nothing has changed.")


@app.command()
def resume(site_file: SiteFile, assignments: Assignments = None, battery: BatteryId = None) -> None:
    """End a stop for bad readings or a blind meter, or accept another battery's journal."""
    _order(reach(site_file, assignments), resume=True, battery=battery)


@app.command()
def record(
    site_file: SiteFile,
    replacement: Annotated[
        bool, typer.Option("--replacement", help="A new battery was installed.")
    ] = False,
    soh: Annotated[float | None, typer.Option(help="A measured state of health, up to 1.")] = None,
    assignments: Assignments = None,
    battery: BatteryId = None,
) -> None:
    """Record a battery replacement or a measured state of health."""
    if not replacement and soh is None:
        raise InputError("Give --replacement or --soh.")
    _order(reach(site_file, assignments), replacement=replacement, soh=soh, battery=battery)


@app.command()
def backup(site_file: SiteFile, file: BackupFile, assignments: Assignments = None) -> None:
    """Copy the journal and the closed periods to FILE. The daemon may be running."""
    from commonwatt.daemon.storage.folder import back_up

    folder = reach(site_file, assignments, "backup").folder
    has_journal = back_up(folder, file)
    print(f"Wrote {file}.")
    if not has_journal:
        print(f"It holds only the closed periods, since {folder} has no journal.")


@app.command()
def restore(
    site_file: SiteFile,
    file: BackupFile,
    assignments: Assignments = None,
    yes: Annotated[bool, typer.Option("--yes", help="Ask no question.")] = False,
) -> None:
    """Put back the journal and the closed periods of FILE. The daemon must be stopped."""
    from commonwatt.adapters.closed_periods import Entry, require_own
    from commonwatt.adapters.devices.batteries import each_alone
    from commonwatt.adapters.journal.currency import require_currency
    from commonwatt.control.snapshot import saved_batteries
    from commonwatt.daemon.reloading.settings_alarms import other_battery
    from commonwatt.daemon.storage.folder import restore_backup

    site = open_site(site_file, assignments)

    def approve(state: dict[str, Any]) -> None:
        require_currency(state, site.site.currency, file)
        saved = saved_batteries(state.get("manager", {}))
        doubts = [
            f"warning: {doubt}"
            for name, alone in each_alone(site).items()
            if (kept_for := saved.get(name, {}).get("kept_for"))
            and (doubt := other_battery(tuple(kept_for), alone.identity))
        ]
        if doubts:
            print("\n".join(doubts), file=sys.stderr)
            if sys.stdin.isatty() and not yes and not typer.confirm("Restore it all the same?"):
                raise CheckError("Nothing was changed.")

    def approve_closed(entries: list[Entry]) -> None:
        require_own(entries, site.site.id, site.site.currency, "Nothing was restored.")

    kept = restore_backup(site.storage.directory, file, approve, approve_closed)
    print(f"Restored {file}." + (f" The earlier journal is kept as {kept}." if kept else ""))


def _order(target: Target, **fields: Any) -> None:
    from commonwatt.adapters.payloads import parse
    from commonwatt.cli.status import status_lines, warn_if_unsaved
    from commonwatt.daemon.orders.command_socket import ask
    from commonwatt.daemon.orders.offline_orders import leave_order
    from commonwatt.daemon.orders.orders import Order

    order = parse(Order, json.dumps(fields).encode())
    if state := ask(target.folder, order):
        print_pairs(status_lines(state))
        warn_if_unsaved(state)
    else:
        leave_order(target.site_of_stopped(), order)
        print(f"No daemon is running on {target.folder}. Saved for its next start.")
