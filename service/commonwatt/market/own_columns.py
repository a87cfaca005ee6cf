"""Tell the ledger's totals from each battery's own columns."""

from collections.abc import Mapping

from commonwatt.market.ledger import cash_eur
from commonwatt.settings.batteries import SITE_BATTERY

Row = dict[str, float]


def split_columns(row: Mapping[str, float]) -> tuple[Row, dict[str, Row]]:
    """The totals, and each battery's columns by its id."""
    totals: Row = {}
    parts: dict[str, Row] = {}
    for column, value in row.items():
        battery_id, _, name = column.rpartition("/")
        (parts.setdefault(battery_id, {}) if battery_id else totals)[name] = value
    return totals, parts


def earned_by_battery(sums: Mapping[str, float]) -> Row:
    """What was booked while the site had only `[battery]` is that battery's."""
    totals, parts = split_columns(sums)
    earned = {name: own.get("earned_eur", 0.0) for name, own in parts.items()}
    earned.pop(SITE_BATTERY, None)
    return earned | {SITE_BATTERY: cash_eur(totals) - sum(earned.values())}
