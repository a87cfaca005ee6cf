"""How a site's amounts are written. Nothing here converts one currency into another."""

from dataclasses import dataclass
from functools import cache

EURO = "EUR"
_ABOUT_A_EURO = {
    1: "EUR CHF GBP USD",
    1.5: "AUD CAD SGD",
    2: "BAM BGN NZD",
    5: "BRL ILS MYR PLN RON",
    10: "CNY DKK HKD MAD NOK SEK",
    20: "CZK MDL MXN ZAR",
    40: "THB TRY TWD UAH",
    60: "MKD PHP",
    100: "ALL INR RSD",
    150: "ISK JPY KES",
    400: "HUF",
    1000: "CLP",
    1500: "KRW",
}


@dataclass(frozen=True)
class Money:
    """A `form` is a format of Python's, whose marks are replaced by the language's."""

    currency: str = EURO
    language: str = "en"

    @property
    def marks(self) -> str:
        """The decimal mark, then that of thousands."""
        return _marks(self.language)

    def number(self, value: float, form: str = ",.2f") -> str:
        """Without the currency, for a table or a chart whose heading names it."""
        return format(value, form).translate(str.maketrans(".,", self.marks))

    def amount(self, value: float) -> str:
        """With two decimals in any currency, since bills are settled in hundredths."""
        return f"{self.number(value, 'z,.2f')} {self.currency}"

    def whole(self, value: float | None) -> str:
        return f"{self.number(value or 0, 'z,.0f')} {self.currency}"

    def price(self, value: float, per: str) -> str:
        return f"{self.number(value, ',.0f' if abs(value) >= 1e5 else ',g')} {self.unit(per)}"

    def whole_price(self, value: float, per: str) -> str:
        return f"{self.whole(value)}/{per}"

    def unit(self, per: str) -> str:
        return f"{self.currency}/{per}"


@cache
def _marks(language: str) -> str:
    from babel.numbers import get_decimal_symbol, get_group_symbol

    return get_decimal_symbol(language) + get_group_symbol(language)


def is_currency(code: str) -> bool:
    if rough_size(code):
        return True
    from babel.numbers import list_currencies

    return code in list_currencies() - {"XXX", "XTS"}  # These stand for none, and for tests.


def known_currency(code: str) -> str:
    """Raises ValueError."""
    if not is_currency(code):
        raise ValueError(f"'{code}' is no currency; give its ISO 4217 code, such as EUR or CHF")
    return code


def rough_size(currency: str) -> float | None:
    """About how many make a euro, if that is known. It serves only to doubt a value's unit."""
    return next((size for size, codes in _ABOUT_A_EURO.items() if currency in codes.split()), None)


def in_currency(unit: str, currency: str) -> str:
    """Inside the program, `EUR` in a unit stands for the site's currency."""
    return unit.replace(EURO, currency)
