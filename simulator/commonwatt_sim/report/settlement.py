"""What `settle --out` writes."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from commonwatt_sim.report.page import Part, write_page
from commonwatt_sim.settlement.settle import Settlement
from commonwatt_sim.tables import write_csv

_KEYS = {
    "equal": "equally",
    "consumption": "by consumption",
    "pv_capacity": "by PV capacity",
    "battery_energy": "by the energy that each got from the battery",
    "metered": "by what each meter shared",
    "shapley": "by what each member adds to the community (Shapley value)",
    "split": "so that each keeps what it saves at its meter, and the cash goes by shared energy",
}
_ENERGY = {
    "load_kwh": "You used",
    "pv_kwh": "You generated",
    "import_kwh": "Drawn through your meter",
    "shared_in_kwh": "Of that, from other members",
    "from_battery_kwh": "Of that, from the community's battery",
    "export_kwh": "Fed out through your meter",
    "shared_out_kwh": "Of that, to other members",
    "to_battery_kwh": "Of that, to the community's battery",
    "curtailed_kwh": "Lost to your export limit",
}
_BEHIND_THE_METER = ("load_kwh", "pv_kwh")
_ORIGINS = {
    "measured_kwh": "Measured by your meter",
    "from_file_kwh": "Taken from a file",
    "estimated_kwh": "Estimated",
}


def describe_period(settlement: Settlement) -> str:
    start, end = (
        datetime.fromisoformat(settlement.totals[edge]).astimezone(settlement.site.zone)
        for edge in ("from", "to")
    )
    start += timedelta(minutes=59)  # Periods begin on hours of UTC, which local days may not.
    return f"{start:%Y-%m-%d} to {end - timedelta(seconds=1):%Y-%m-%d}"


def write_settlement(settlement: Settlement, folder: Path) -> None:
    """A file's name is made from the id, which could hold anything, so it is numbered and plain."""
    statements = folder / "statements"
    statements.mkdir(parents=True, exist_ok=True)
    rows = settlement.summary()["members"]
    names = [
        f"{n:03}-{re.sub(r'[^A-Za-z0-9_-]+', '_', row['id'])[:40]}.html"
        for n, row in enumerate(rows, 1)
    ]
    write_csv(settlement.members.assign(statement=names), folder / "members.csv")
    registers = {m.id for m in settlement.site.members if m.imported or m.exported}
    for name, row in zip(names, rows, strict=True):
        _write_statement(settlement, row, statements / name, from_registers=row["id"] in registers)


def _write_statement(
    settlement: Settlement, row: dict[str, Any], file: Path, *, from_registers: bool
) -> None:
    """A meter's registers do not show what was used or generated behind it."""
    money = settlement.site.money.amount

    def kwh(key: str) -> str:
        return f"{settlement.site.money.number(row[key], ',.1f')} kWh"

    share, payout = row["share_eur"], row["payout_eur"]
    debt = "You owe the community" if row["due_eur"] > 0 else "The community owes you"
    answer = f"As a member you {'saved' if share >= 0 else 'lost'} {money(abs(share))}. "
    answer += f"{debt} {money(abs(row['due_eur']))}."
    how = f"The community's benefit is divided {_KEYS[settlement.totals['key']]}."
    if fund := -settlement.totals["community_cash"].get("fund_eur", 0):
        how += f" The community first keeps {money(fund)} for its fund."
    if credit := row.get("owner_credit_eur"):
        how += f" Before that, you are credited {money(credit)} as a battery's owner."
    batteries = settlement.totals.get("batteries", [])
    if any(one["existing"] and one["behind"] == row["id"] for one in batteries):
        how += " Your bill on your own counts the battery that follows your meter."
    if share >= 0 and row["id"] in settlement.totals["worse_off"]:
        how += " Your battery would have earned more than your share by itself."
    if row["share_error_eur"]:
        how += (
            f" Your share is estimated, with a standard error of {money(row['share_error_eur'])}."
        )
    costs = [
        ("On your own", money(row["bill_alone_eur"])),
        ("In the community", money(row["bill_eur"])),
    ]
    if settlement.site.has_battery:
        costs[1:] = [
            ("In the community", money(row["bill_in_community_eur"])),
            ("With its batteries" if batteries else "With its battery", money(row["bill_eur"])),
        ]
    account = [
        ("Billed by your supplier", money(row["supplier_bill_eur"])),
        ("Billed by the community for shared energy", money(row["community_bill_eur"])),
        (
            "Less your payout from the community"
            if payout >= 0
            else "Plus your payment to the community",
            money(abs(payout)),
        ),
        ("Your cost in the end", money(row["bill_eur"])),
    ]
    unknown = _BEHIND_THE_METER if from_registers else ()
    energy = [
        (label, kwh(key)) for key, label in _ENERGY.items() if row[key] and key not in unknown
    ]
    counted = "drew and what you fed out" if from_registers else "used and what you generated"
    total_kwh = sum(row[key] for key in _ORIGINS)
    origins = [
        (label, kwh(key) + (f" ({row[key] / total_kwh:.0%})" if total_kwh else ""))
        for key, label in _ORIGINS.items()
    ]
    parts = [
        Part("What your energy cost", text=[how], figures=costs),
        Part("Your account", facts=account),
        Part("Your energy", facts=energy),
        Part(
            "Where these figures come from",
            text=[f"This is what you {counted}, added together."],
            facts=origins,
        ),
    ]
    write_page(
        file,
        f"Statement for {row['id']}",
        f"{settlement.site.title}, {describe_period(settlement)}",
        answer,
        parts,
    )
