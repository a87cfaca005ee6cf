"""Spaces and dashes, however they are typeset."""

import re

_PLAIN = str.maketrans(
    dict.fromkeys([0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")
    | dict.fromkeys([*range(0x2010, 0x2016), 0x2212, 0xFE58, 0xFE63, 0xFF0D], "-")
    | dict.fromkeys([0xAD, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF], "")
    | {0xFF08: "(", 0xFF09: ")"}
)


def plain(text: str) -> str:
    """With ASCII spaces, dashes and brackets, and without characters that take no room."""
    return text if text.isascii() else " ".join(text.translate(_PLAIN).split())


def words_of(name: str) -> str:
    """In lower case, with names such as `SpotPriceDKK` taken apart."""
    return re.sub(r"(?<=[a-z])(?=[A-Z]{2}|[A-Z][a-z]{2})", " ", plain(name)).casefold()
