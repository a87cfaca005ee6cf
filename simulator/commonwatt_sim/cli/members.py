"""The `settle` command."""

from datetime import date
from typing import Annotated, Any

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
from commonwatt.errors import InputError
from commonwatt_sim.cli.replay import OutFolder

app = typer.Typer()

_MOST_PAID = 10**9
_ORIGINS = {"measured_kwh": "measured", "from_file_kwh": "from files", "estimated_kwh": "estimated"}
_COLUMNS = {
    "bill_alone_eur": "Alone",
    "bill_in_community_eur": "In community",
    "bill_eur": "With battery",
    "share_eur": "Share",
    "payout_eur": "Payout",
    "due_eur": "Due",
}
_OF_BATTERIES = {"earned_eur": "Earned", "earned_alone_eur": "By itself", "credit_eur": "Credit"}
_WITHOUT_BATTERY = {
    name: "In community" if name == "bill_eur" else label
    for name, label in _COLUMNS.items()
    if name != "bill_in_community_eur"
}


@app.command()
def settle(
    site_file: SiteFile,
    first_day: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day.")
    ] = None,
    last_day: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day, included.")
    ] = None,
    key: Annotated[str | None, typer.Option(help="Instead of community.key.")] = None,
    journal: Annotated[
        bool, typer.Option("--journal", help="Settle what the daemon did, and not a replay.")
    ] = False,
    close: Annotated[
        bool, typer.Option("--close", help="Store the figures for good, and number the statements.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="With --close: show it all, and store nothing.")
    ] = False,
    incentive_paid: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="What the authority really paid for these days."),
    ] = None,
    pay_on: Annotated[
        str | None, typer.Option(metavar="DATE", help="When the bank is to pay and collect.")
    ] = None,
    out: OutFolder = None,
    assignments: Assignments = None,
    as_json: AsJson = False,
) -> None:
    """Work out each member's bill and its share of the benefit."""
    from commonwatt_sim.replay.summary import percent
    from commonwatt_sim.report.settlement import describe_period, write_settlement
    from commonwatt_sim.settlement import books
    from commonwatt_sim.settlement.closing import warn_if_nothing_is_held_back
    from commonwatt_sim.settlement.differences import with_key
    from commonwatt_sim.settlement.operator import allocation_lines
    from commonwatt_sim.settlement.payments import describe_dues, write_payments

    if dry_run and not close:
        raise InputError("--dry-run goes with --close.")
    if pay_on and not out:
        raise InputError("--pay-on is for the bank files, so it needs --out.")
    if incentive_paid is not None and not 0 <= incentive_paid <= _MOST_PAID:
        raise InputError(f"--incentive-paid must be from 0 to {_MOST_PAID:,}.")
    asked = books.Request(_day(first_day), _day(last_day), key, journal, incentive_paid)
    pay_day = _day(pay_on)
    site = open_site(site_file, assignments)
    if out:
        out.mkdir(parents=True, exist_ok=True)  # A wrong folder must fail before the close.
    with progress_bar("Replaying") as progress:
        if close:
            result = books.close(site, asked, progress, dry_run=dry_run)
        else:
            result = books.look_up(site, asked, progress, with_statements=bool(out))
    summary, money = result.summary, site.money.amount
    period = describe_period(summary, site.zone)
    if close or out:
        warn_if_nothing_is_held_back(with_key(site, key))
    if out:
        write_settlement(summary, result.statements, out)
        write_payments(site, summary, period, out, pay_on=pay_day, for_bank=result.is_payable)
    if as_json:
        print_json(summary)
        return

    def describe_excess(year: dict[str, Any]) -> str:
        when = f"{year['year']}" if year["whole_year"] else f"this part of {year['year']} only"
        return (
            f"{money(year['excess_eur'])} of the premium for {when}: {percent(year['ratio'])} of "
            f"the feed-in earned it, and the threshold is {percent(year['threshold'])}"
        )

    def whole(kwh: float) -> str:
        return site.money.number(kwh, ",.0f")

    shared, benefit = f"{whole(summary['shared_kwh'])} kWh", money(summary["benefit_eur"])
    if site.has_battery:
        without = "without the batteries" if site.batteries else "without the battery"
        if any(one.existing for one in site.batteries):
            without = "with only the existing batteries, unplanned"
        shared += f"; {whole(summary['shared_without_battery_kwh'])} {without}"
        benefit += f"; {money(summary['benefit_without_battery_eur'])} {without}"
    columns = _COLUMNS if site.has_battery else _WITHOUT_BATTERY
    if corrections := summary.get("corrections"):
        columns = columns | {"corrections_eur": "Corrections", "total_due_eur": "Due in all"}
    corrected = ", ".join(dict.fromkeys(line["period"] for line in corrections or []))
    origins = {
        words: sum(row[name] for row in summary["members"]) for name, words in _ORIGINS.items()
    }
    fund = -summary["community_cash"].get("fund_eur", 0)
    print_pairs(
        [
            ("Period", period),
            ("State", result.state),
            ("Shared", shared),
            ("Benefit", benefit),
            ("Cash", f"{money(summary['community_cash_eur'])}, which the payouts add up to"),
            ("Dues", describe_dues(summary, money)),
            *([("Fund", f"{money(fund)} more, which the community keeps")] if fund else []),
            *(("Earmarked", describe_excess(year)) for year in summary.get("earmarked_excess", [])),
            *([("Corrects", corrected)] if corrected else []),
            ("Data", ", ".join(f"{whole(kwh)} kWh {words}" for words, kwh in origins.items())),
            ("Key", f"{summary['key']}, with a Gini coefficient of {percent(summary['gini'])}"),
            ("Curtailed", f"{whole(summary['curtailed_kwh'])} kWh"),
            ("Worse off", ", ".join(summary["worse_off"]) or "nobody"),
        ]
    )
    for line in allocation_lines(summary):
        print(line)
    print()
    rows = (
        [row["id"], *(site.money.number(row[name]) for name in columns)]
        for row in summary["members"]
    )
    print_table([f"Member, {site.site.currency}", *columns.values()], rows)
    if "batteries" in summary:
        print()
        print_table(
            [f"Battery, {site.site.currency}", "Owner", *_OF_BATTERIES.values()],
            (
                [one["id"], one["owner"] or "the community"]
                + ["" if one[k] is None else site.money.number(one[k]) for k in _OF_BATTERIES]
                for one in summary["batteries"]
            ),
        )


def _day(text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"'{text}' is not a date like 2023-06-30.") from None
