"""A statement's lines. Each amount is the quantity times the price, as both are printed."""

from collections.abc import Iterable
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple

from commonwatt.errors import CheckError

Json = dict[str, Any]

_DIGITS = {"kwh": 3, "months": 6, "kw_months": 6, "money": 2, "once": 0}
_LEAST_DIGITS, _EXACT_DIGITS, _MOST_DIGITS = 4, 6, 12
_CENT = Decimal("0.01")
_ROUNDING_OF_A_LINE_EUR = 0.02
"""Half a cent each for its digits and its amount, with VAT of up to 100% on both."""


class Charge(NamedTuple):
    """One line of a bill, before any rounding and without VAT."""

    kind: str
    unit: str
    quantity: float
    eur: float
    vat: float | None = None
    is_mean: bool = False
    block: int | None = None


def once(kind: str, eur: float) -> Json:
    """A sum that has no rate."""
    return _line(kind, "once", Decimal(1), _rounded(eur, 2))


def priced(charge: Charge) -> Json:
    """A price has the fewest digits that give the amount, but a tariff's own is never cut."""
    quantity = _rounded(charge.quantity, _DIGITS[charge.unit])
    if charge.unit == "once" or not quantity:
        line = once(charge.kind, charge.eur)
    else:
        exact = charge.eur / charge.quantity
        is_round = abs(exact - round(exact, _EXACT_DIGITS)) < 1e-11
        if abs(float(quantity) * exact - charge.eur) > 0.004:
            exact, is_round = charge.eur / float(quantity), False
        for digits in range(_LEAST_DIGITS, _MOST_DIGITS + 1):
            price = _rounded(exact, digits)
            if is_round and abs(float(price) - exact) > 1e-11:
                continue
            if _amount(quantity, price) == _amount(quantity, _rounded(exact, _MOST_DIGITS)):
                break
        line = _line(charge.kind, charge.unit, quantity, price)
    return line | {"vat": charge.vat, "is_mean": charge.is_mean, "block": charge.block}


def with_vat(charges: Iterable[Charge]) -> list[Json]:
    """The lines, and then one for each rate of VAT, whose quantity is the sum of its lines."""
    lines = [priced(charge) for charge in charges]
    for rate in sorted({line["vat"] for line in lines if line["vat"]}):
        base = sum_eur(line for line in lines if line["vat"] == rate)
        lines.append(_line("vat", "money", _rounded(base, 2), Decimal(str(rate))))
    return lines


def section(kind: str, lines: list[Json], total_eur: float) -> Json:
    """What the lines lack of the settled total is a line too, if rounding can explain it."""
    rest = round(total_eur - sum_eur(lines), 2)
    if not abs(rest) <= _ROUNDING_OF_A_LINE_EUR * (len(lines) + 1):
        raise CheckError(
            f"The lines of a statement's part '{kind}' add up to {sum_eur(lines):.2f}, but "
            f"{total_eur:.2f} was settled. No statement is made. Please report this fault."
        )
    rounding = [once("rounding", rest)] if rest else []
    return {"kind": kind, "lines": lines + rounding, "total_eur": total_eur}


def sum_eur(lines: Iterable[Json]) -> float:
    return sum(round(100 * float(line["eur"])) for line in lines) / 100


def _line(kind: str, unit: str, quantity: Decimal, price: Decimal) -> Json:
    """The quantity and the price are text, so that they keep their digits."""
    return {
        "kind": kind,
        "unit": unit,
        "quantity": f"{quantity:zf}",
        "price": f"{price:zf}",
        "eur": float(_amount(quantity, price)) + 0.0,
        "vat": None,
        "is_mean": False,
        "block": None,
    }


def _amount(quantity: Decimal, price: Decimal) -> Decimal:
    return (quantity * price).quantize(_CENT, ROUND_HALF_UP)


def _rounded(value: float, digits: int) -> Decimal:
    return Decimal(f"{value:.{digits}f}")
