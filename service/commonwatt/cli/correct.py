"""The command that changes booked hours."""

import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from commonwatt.cli.common import Assignments, BatteryId, SiteFile, open_site, print_pairs
from commonwatt.cli.reaching import Target, reach
from commonwatt.errors import InputError

if TYPE_CHECKING:
    from commonwatt.adapters.journal.correction import Summary
    from commonwatt.settings.site import Site

app = typer.Typer()


@app.command()
def correct(
    site_file: SiteFile,
    start: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="The start of the first hour.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="TIME", help="The end of the last hour.")
    ] = None,
    void: Annotated[bool, typer.Option("--void", help="Book the battery as at rest.")] = False,
    charged_kwh: Annotated[float | None, typer.Option(help="What really went in.")] = None,
    discharged_kwh: Annotated[float | None, typer.Option(help="What really came out.")] = None,
    reason: Annotated[str | None, typer.Option(metavar="TEXT", help="For the record.")] = None,
    show: Annotated[bool, typer.Option("--list", help="Show past corrections.")] = False,
    assignments: Assignments = None,
    battery: BatteryId = None,
) -> None:
    """Correct or void booked hours, with a record of the change. The daemon may be running."""
    from commonwatt.adapters.payloads import moment
    from commonwatt.daemon.orders.command_socket import ask_to_correct
    from commonwatt.daemon.orders.corrections import CorrectionOrder, objection
    from commonwatt.daemon.orders.offline_orders import correct_offline
    from commonwatt.timebase import parse_time

    if show:
        if void or any(
            v is not None for v in (start, end, charged_kwh, discharged_kwh, reason, battery)
        ):
            raise InputError("Give --list alone.")
        _list(reach(site_file, assignments))
        return
    if start is None or end is None or reason is None:
        raise InputError("Give --from, --to and --reason, or --list.")
    if [charged_kwh, discharged_kwh].count(None) != (2 if void else 0):
        raise InputError("Give either --void, or both --charged-kwh and --discharged-kwh.")
    kwh = None if charged_kwh is None or discharged_kwh is None else (charged_kwh, discharged_kwh)
    target = reach(site_file, assignments)
    since, until = parse_time(start, target.zone), parse_time(end, target.zone)
    if fault := objection(since, until, reason, kwh):
        raise InputError(f"{fault}.")
    order = CorrectionOrder(
        start=moment(since), end=moment(until), reason=reason, kwh=kwh, battery=battery
    )
    _recorded(target)
    summary = ask_to_correct(target.folder, order) or correct_offline(
        target.site_of_stopped(), order
    )
    print_pairs(_lines(target, summary))
    if kwh:
        with suppress(InputError):  # A daemon takes corrections also while its file is broken.
            _warn_if_unlikely(open_site(site_file, assignments), battery, kwh)
    if "capacity_eur" in summary.before:
        print(
            "The capacity charge and the month's peak stay as booked. "
            "`settle --journal` works the charge out again."
        )


def _warn_if_unlikely(site: "Site", battery: str | None, kwh: tuple[float, float]) -> None:
    from commonwatt.market.corrections import doubt_about

    for one in site.fleet:
        if battery in (None, one.id) and (doubt := doubt_about(one, *kwh)):
            print(f"warning: {doubt}", file=sys.stderr)


def _recorded(target: Target) -> list["Summary"]:
    """Refuses a journal in another currency, also where a daemon runs on it."""
    from commonwatt.adapters.journal.currency import require_currency
    from commonwatt.adapters.journal.journal import Journal
    from commonwatt.adapters.journal.schema import FILE_NAME

    if not (file := target.folder / FILE_NAME).exists():
        return []
    try:
        with closing(Journal(file, read_only=True)) as journal:
            require_currency(journal.state(), target.money.currency, file)
            return journal.corrections()
    except sqlite3.Error as error:
        raise InputError(f"{file}: {error}. Nothing was changed.") from None


def _list(target: Target) -> None:
    summaries = _recorded(target)
    if not summaries:
        print(f"No corrections are recorded in {target.folder}.")
    for number, summary in enumerate(summaries):
        if number:
            print()
        print_pairs(_lines(target, summary))


def _lines(target: Target, summary: "Summary") -> Iterator[tuple[str, str]]:
    from commonwatt.market.ledger import cash_eur

    start, end, made = (
        f"{time.astimezone(target.zone):%Y-%m-%d %H:%M %Z}"
        for time in (summary.start, summary.end, summary.time)
    )
    yield summary.action.capitalize(), f"{start} to {end}"
    if summary.battery:
        yield "Battery", f"{summary.battery}. The sums are of all batteries."
    for label, sums in (("Before", summary.before), ("After", summary.after)):
        energy = f"{sums['charged_kwh']:,.2f} kWh in, {sums['discharged_kwh']:,.2f} kWh out"
        yield label, f"{energy}, {target.money.amount(cash_eur(sums))}"
    yield "Reason", summary.reason
    yield "Made", f"{made}, by {summary.via}"
