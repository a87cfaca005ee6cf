"""Who pays whom: `payments.csv`, and the files for the bank."""

import logging
from collections.abc import Callable
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from commonwatt.settings.members import Member
from commonwatt.settings.site import Site
from commonwatt_sim.settlement.sepa import Order, debits_xml, transfers_xml
from commonwatt_sim.tables import write_csv

log = logging.getLogger(__name__)

NOTICE_DAYS = 14
"""SEPA's rules give a payer so much notice of a direct debit, unless less was agreed."""
_FILES = {"transfer": "transfers.xml", "direct debit": "debits.xml"}


def write_payments(
    site: Site,
    summary: dict[str, Any],
    period: str,
    folder: Path,
    *,
    pay_on: date | None = None,
    for_bank: bool = True,
) -> None:
    """Bank details are today's, also for a closed period: no store holds them."""
    for name in _FILES.values():
        (folder / name).unlink(missing_ok=True)
    ways = _open_ways(site, summary["currency"]) if for_bank else set()
    members = {member.id: member for member in site.members}
    orders: dict[str, list[Order]] = {way: [] for way in ways}
    rows: list[dict[str, Any]] = []
    for place, row in enumerate(summary["members"], 1):
        member = members.get(row["id"]) or Member(id=row["id"])
        cents = _due_cents(row)
        reference = row.get("number") or f"{period[:10]}-{place:03}"
        name = member.name or member.id
        way = _way(member, cents, ways) if for_bank else "do not pay"
        text, mandate = f"{reference} {site.title[:70]}, {period}", member.mandate_id
        order = Order(
            name, member.iban or "", abs(cents), reference, text, mandate, member.mandate_date
        )
        orders.get(way, []).append(order)
        rows.append(
            {"id": member.id, "name": name, "iban": order.iban, "reference": reference}
            | {"period_eur": row["due_eur"], "corrections_eur": row.get("corrections_eur", 0.0)}
            | {"due_eur": cents / 100, "currency": summary["currency"], "way": way}
        )
    write_csv(pd.DataFrame(rows), _private(folder / "payments.csv"))
    today = datetime.now(site.zone).date()
    if some := orders.get("transfer"):
        _private(folder / _FILES["transfer"]).write_bytes(
            transfers_xml(site, some, pay_on or today)
        )
    if some := orders.get("direct debit"):
        day = pay_on or today + timedelta(NOTICE_DAYS)
        _private(folder / _FILES["direct debit"]).write_bytes(debits_xml(site, some, day))
    if ways and (unpaid := [row["id"] for row in rows if row["way"] == "pay by hand"]):
        log.warning(
            "transfers.xml lacks %d who are owed money and have no iban: %s. See payments.csv.",
            len(unpaid),
            ", ".join(unpaid[:10]),
        )


def describe_dues(summary: dict[str, Any], amount: Callable[[float], str]) -> str:
    """What goes through the community's account, with any corrections."""
    dues = [_due_cents(row) for row in summary["members"]]
    paid_in, paid_out = sum(max(c, 0) for c in dues), sum(max(-c, 0) for c in dues)
    return (
        f"{amount(paid_in / 100)} from members and {amount(paid_out / 100)} to members, "
        f"which leaves {amount((paid_in - paid_out) / 100)}"
    )


def _due_cents(row: dict[str, Any]) -> int:
    due_eur: float = row.get("total_due_eur", row["due_eur"])
    return round(100 * due_eur)


def _open_ways(site: Site, currency: str) -> set[str]:
    account, has_mandates = site.community, any(member.mandate_id for member in site.members)
    given = {"creditor_id": account.creditor_id, "account_holder": account.account_holder}
    if not account.iban:
        if has_mandates or any(given.values()):
            log.warning("No bank file is written without community.iban. Add it.")
        return set()
    if currency != "EUR":
        log.warning(
            "SEPA is for euros only, and the amounts are in %s. No bank file is written: pay by "
            "payments.csv.",
            currency,
        )
        return set()
    if has_mandates and not account.creditor_id:
        log.warning("Members' mandates are not used without community.creditor_id. Add it.")
    return set(_FILES) if account.creditor_id else {"transfer"}


def _way(member: Member, cents: int, ways: set[str]) -> str:
    if cents < 0:
        return "transfer" if member.iban and "transfer" in ways else "pay by hand"
    if cents > 0:
        return "direct debit" if member.mandate_id and "direct debit" in ways else "member pays"
    return "nothing due"


def _private(file: Path) -> Path:
    """It will hold IBANs, so only its owner may read it."""
    file.unlink(missing_ok=True)
    file.touch(0o600)
    return file
