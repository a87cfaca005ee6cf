"""Commands for connecting batteries and meters."""

import signal
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

from commonwatt.cli.common import (
    AsJson,
    Assignments,
    BatteryId,
    SiteFile,
    open_site,
    print_json,
    print_pairs,
    stop_on_signal,
    warn_of_ignored,
)

app = typer.Typer()


@app.command()
def devices(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this device's file instead.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the batteries and meters that need no file of your own."""
    from commonwatt.adapters.devices.catalogue import shipped, shipped_file, shipped_names

    if name and not as_json:
        print(shipped_file(name).read_text("utf-8"), end="")
        return
    shown = {"title", "kind", "sources", "tried_on_hardware", "sign_confirmed", "notes"}
    rows = [
        {"name": one, "transport": "modbus" if shipped(one).modbus else "mqtt"}
        | shipped(one).model_dump(include=shown)
        for one in ([name] if name else shipped_names())
    ]
    if as_json:
        print_json({"devices": rows})
        return
    rows.sort(key=lambda row: row["kind"])
    print_pairs((r["name"], f"{r['kind']:<7}  {r['transport']:<6}  {r['title']}") for r in rows)


@app.command()
def commission(
    site_file: SiteFile,
    assignments: Assignments = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    as_json: AsJson = False,
    battery: BatteryId = None,
) -> None:
    """Prove the wiring: charge and discharge briefly, and see what each device shows.

    Exits with 0 on a pass, which is recorded, and with 1 on a failure.
    """
    from dataclasses import asdict

    from commonwatt.adapters.devices.batteries import chosen_battery, each_alone
    from commonwatt.daemon.commissioning import procedure

    whole = warn_of_ignored(open_site(site_file, assignments), "commission")
    name = chosen_battery(whole, battery)
    site = each_alone(whole)[name]
    interrupted = threading.Event()

    def say(text: str) -> None:
        with suppress(OSError):  # The terminal may be gone.
            print(text, file=sys.stderr)

    def ask() -> None:
        if whole.batteries:
            say(f"Only battery '{name}' is commanded. Below, `controller` means its own table.")
        say(procedure.announcement(site))
        if not yes:
            print("Go on? [y/N] ", end="", file=sys.stderr, flush=True)
            if sys.stdin.readline().strip().casefold() not in ("y", "yes"):
                say("Nothing was sent.")
                raise typer.Exit(1)
        stop_on_signal(interrupted.set)
        signal.signal(signal.SIGHUP, lambda *_: interrupted.set())  # A remote login can drop.

    checks = procedure.commission(site, ask, say, interrupted.is_set, name)
    passed = procedure.has_passed(checks)
    if as_json:
        print_json({"ok": passed, "checks": [asdict(check) for check in checks]})
    else:
        for check in checks:
            print(f"{check.verdict}  {check.subject}: {check.detail}")
            for line in check.change:
                print(f"      Set {line}")
        print("Passed, and recorded in the journal." if passed else "Failed.")
    raise typer.Exit(0 if passed else 1)
