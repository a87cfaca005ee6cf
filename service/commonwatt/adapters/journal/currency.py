"""The currency that a journal's amounts are in. It is kept with the manager's saved state."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from commonwatt.errors import InputError
from commonwatt.money import EURO

CURRENCY_KEY = "currency"


def require_currency(state: Mapping[str, Any], currency: str, file: Path) -> None:
    """A journal that names none is in euros. One in which nothing is booked yet suits any site."""
    saved = state.get("manager")
    if isinstance(saved, dict) and (kept := saved.get(CURRENCY_KEY, EURO)) != currency:
        raise InputError(
            f"{file} holds amounts in {kept}, but site.currency is {currency}. Nothing is "
            f'converted. Set site.currency = "{kept}", or begin a new journal in another '
            "storage.directory."
        )
