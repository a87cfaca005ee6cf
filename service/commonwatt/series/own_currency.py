"""Refuse prices that are not in the site's currency."""

from commonwatt.errors import InputError
from commonwatt.money import EURO
from commonwatt.series.parsing.currencies import currencies_in, other_than
from commonwatt.series.parsing.request import Reading, Request


def require_own_currency(reading: Reading, request: Request) -> None:
    source, currency = request.source, request.currency
    wanted = "euros" if currency == EURO else currency
    rule = f"amounts must be in {wanted}, as site.currency says. Nothing is converted."
    if other := other_than(currency, currencies_in(source.unit or "")):
        raise InputError(f"the unit '{source.unit}' is in {other}, and {rule}")
    if not (other := other_than(currency, reading.currencies)) or _has_exchange_rate(request):
        return
    remedy = f"Give prices in {wanted}, or change site.currency."
    if currency == EURO and source.file:
        remedy = (
            'Set unit as if it were in euros, such as "EUR/MWh" or "ct/kWh", and set scale to '
            "the exchange rate. Or change site.currency."
        )
    subject = f"'{reading.column}'" if reading.column else "it"
    raise InputError(f"{subject} is in {other}, and {rule} {remedy}")


def _has_exchange_rate(request: Request) -> bool:
    """A site in euros could read other money this way before there was `site.currency`."""
    source = request.source
    has_scale = source.scale != 1 or "scale" in source.model_fields_set
    return request.currency == EURO and bool(source.unit) and has_scale
