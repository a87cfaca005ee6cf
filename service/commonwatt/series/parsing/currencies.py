"""Currencies, as files spell them."""

import re
from collections.abc import Iterable

from commonwatt.money import is_currency
from commonwatt.series.parsing.spelling import words_of

_DOLLARS = "USD AUD NZD CAD SGD HKD TWD MXN CLP"
_CROWNS = "DKK NOK SEK ISK"
_CENTS = "ct|cts|cents?|c"
_CODES = "usd gbp chf dkk nok sek isk pln czk huf ron bgn rsd uah aud nzd cad jpy cny inr zar"
"""These count wherever they stand. Other codes, such as ALL and TOP, are words too."""

# Each spelling, with the currencies that it can mean.
_WHOLE = {
    "euros?|eur|€": "EUR",
    r"us ?\$": "USD",
    r"au?\$": "AUD",
    r"nz\$": "NZD",
    r"ca?\$": "CAD",
    r"r\$": "BRL",
    r"dollars?|\$": _DOLLARS,
    "pounds?|sterling|£": "GBP",
    "francs?|franken": "CHF",
    "kron(?:e|er|a|or)": _CROWNS,
    r"z[lł]ot[^\W_]+|zł": "PLN",
    r"korun[^\W_]*|kč": "CZK",
    "forints?": "HUF",
    "¥": "JPY CNY",
    **{code: code.upper() for code in _CODES.split()},
}
_HUNDREDTHS = {
    "eurocents?|c€|€c": "EUR",
    **{
        rf"{land}\W{{0,2}}(?:{_CENTS}|¢)": code
        for land, code in {"us": "USD", "au": "AUD", "nz": "NZD", "ca": "CAD"}.items()
    },
    "¢": _DOLLARS,
    "pence|penny|gbx": "GBP",
    "rappen": "CHF",
    "[øö]re": _CROWNS,
    r"grosz[^\W_]*": "PLN",
}
# These are too short to count anywhere but before a unit.
_SHORT_WHOLE = {"kr": _CROWNS, "ft": "HUF", "lei": "RON MDL", "s?fr": "CHF", "kc": "CZK"}
_SHORT_HUNDREDTHS = {
    "p": "GBP",
    "rp": "CHF",
    "ore": _CROWNS,
    "gr": "PLN",
    _CENTS: f"EUR CHF ZAR {_DOLLARS}",
}
_ALL = _HUNDREDTHS | _SHORT_HUNDREDTHS | _WHOLE | _SHORT_WHOLE

_STARTS, _ENDS = r"(?:(?<![^\W\d_])|(?=[€$£¥¢]))", r"(?:(?![^\W\d_])|(?<=[€$£¥¢]))"
_ANYWHERE = re.compile(rf"{_STARTS}(?:{'|'.join(_HUNDREDTHS | _WHOLE)}){_ENDS}")
_IN_A_UNIT = re.compile(
    rf"{_STARTS}({'|'.join(_ALL)}|[a-z]{{3}})\.?(?=([\s_]*(?:/|per|_)[\s_]*)(?:[km]wh|mw))"
)


def currencies_in(text: str) -> tuple[str, ...]:
    """As they are spelt there. A unit that names one currency settles it."""
    text = words_of(with_pence(text[:2000]))
    found = [match[1] for match in _IN_A_UNIT.finditer(text) if _is_money(match, text)]
    if not is_one_currency(found):
        found += _ANYWHERE.findall(text)
    # Cents belong to whatever currency is named beside them.
    return tuple(dict.fromkeys([s for s in found if not re.fullmatch(_CENTS, s)] or found))


def is_one_currency(spellings: Iterable[str]) -> bool:
    return len({code for spelling in spellings for code in _codes_of(spelling)}) == 1


def contradict(spellings: Iterable[str]) -> bool:
    meanings = [_codes_of(spelling) for spelling in spellings]
    return bool(meanings) and not set.intersection(*meanings)


def other_than(currency: str, spellings: Iterable[str]) -> str | None:
    return next((one for one in spellings if currency not in _codes_of(one)), None)


def with_pence(text: str) -> str:
    """Only a capital tells GBp from GBP, so this comes before any change of case."""
    return text.replace("GBp", "GBX")


def with_euro_units(text: str) -> str:
    """Lower-case text, with `eur` or `ct` for the money in each unit."""

    def replaced(match: re.Match[str]) -> str:
        if not _is_money(match, text):
            return match[0]
        is_small = any(re.fullmatch(s, match[1]) for s in _HUNDREDTHS | _SHORT_HUNDREDTHS)
        return " ct" if is_small else " eur"

    return _IN_A_UNIT.sub(replaced, text)


def names_a_price(text: str) -> bool:
    return bool(re.search("pri[scjx]|preis|prez|prec|cost|rate|tarif", text))


def _is_money(match: re.Match[str], text: str) -> bool:
    """`ron_kwh` and `price_fr_mwh` name a member and a country, but `price_usd_kwh` is money."""
    spelling, between = match[1], match[2]
    if between.strip("_ ") or re.fullmatch(f"euros?|eur|€|{_CENTS}", spelling):
        return bool(_codes_of(spelling))
    return names_a_price(text) and spelling != "fr" and any(re.fullmatch(s, spelling) for s in _ALL)


def _codes_of(spelling: str) -> set[str]:
    for pattern, codes in _ALL.items():
        if re.fullmatch(pattern, spelling):
            return set(codes.split())
    return {spelling.upper()} if is_currency(spelling.upper()) else set()
