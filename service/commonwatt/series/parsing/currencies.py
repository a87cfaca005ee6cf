"""Money that is not the euro."""

import re

from commonwatt.series.parsing.spelling import words_of

_CODES = "usd gbp gbx chf dkk nok sek isk pln czk huf ron bgn rsd uah aud nzd cad jpy cny inr zar"
_WORDS = (
    r"dollars?|pounds?|sterling|pence|penny|francs?|franken|rappen|kron(?:e|er|a|or)|[øö]re|"
    r"z[lł]ot\w+|zł|grosz\w*|korun\w*|kč|forints?|(?:us|au|nz|ca)\W{0,2}(?:cents?|ct|c)"
)
_BEFORE_A_UNIT = r"(?:p|rp|kr|ore|gr|ft|lei|fr)\.?(?=[\s_]*(?:/|per|_)[\s_]*[km]wh)"
_FOREIGN = re.compile(
    rf"[$£¥¢]|(?<![^\W\d_])(?:{'|'.join(_CODES.split())}|{_WORDS}|{_BEFORE_A_UNIT})(?![^\W\d_])"
)


def foreign_currency(text: str) -> str | None:
    """As it is spelt there."""
    return match[0] if (match := _FOREIGN.search(words_of(text[:2000]))) else None
