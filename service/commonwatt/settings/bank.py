"""Bank details, checked and in their compact form. No message repeats one."""

import re
from typing import Annotated

from pydantic import AfterValidator

MEMBERS_BANK_KEYS = {"iban", "mandate_id", "mandate_date"}
COMMUNITY_BANK_KEYS = {"iban", "creditor_id", "account_holder"}


def _checked_iban(text: str) -> str:
    from stdnum import iban

    if not (text.isascii() and iban.is_valid(text)):
        raise ValueError(
            "is not an IBAN: its country, length or check digits are wrong. Copy it again"
        )
    return str(iban.compact(text))


def _checked_creditor_id(text: str) -> str:
    from stdnum.eu import at_02

    compact = str(at_02.compact(text))
    if not (re.fullmatch(r"[A-Z]{2}\d\d[A-Z0-9]{4,31}", compact) and at_02.is_valid(compact)):
        raise ValueError("is not a SEPA creditor identifier. Copy it again from the bank's letter")
    return compact


def _checked_mandate_id(text: str) -> str:
    if not re.fullmatch(r"(?!/)(?!.*//)[A-Za-z0-9+?/:().,'-]{1,35}(?<!/)", text):
        raise ValueError(
            "must be 1 to 35 of A-Z, a-z, 0-9 and +?/-:().,' with no / at an end, and no //"
        )
    return text


Iban = Annotated[str, AfterValidator(_checked_iban)]
CreditorId = Annotated[str, AfterValidator(_checked_creditor_id)]
MandateId = Annotated[str, AfterValidator(_checked_mandate_id)]
