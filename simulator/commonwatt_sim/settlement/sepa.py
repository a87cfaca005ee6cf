"""SEPA files for the bank: transfers as pain.001, and direct debits as pain.008."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from commonwatt.settings.site import Site

TRANSFER_SCHEMA, DEBIT_SCHEMA = "pain.001.001.09", "pain.008.001.08"
_NO_BANK = b"<DbtrAgt><FinInstnId /></DbtrAgt>"
_BANK_BY_IBAN = b"<DbtrAgt><FinInstnId><Othr><Id>NOTPROVIDED</Id></Othr></FinInstnId></DbtrAgt>"


@dataclass(frozen=True)
class Order:
    name: str
    iban: str = field(repr=False)
    cents: int
    reference: str
    text: str
    mandate_id: str | None
    mandate_date: date | None


def transfers_xml(site: Site, orders: Sequence[Order], day: date) -> bytes:
    from sepaxml import SepaTransfer

    document = SepaTransfer(_account(site), schema=TRANSFER_SCHEMA)
    for order in orders:
        document.add_payment(_payment(order) | {"execution_date": day})
    # Without a BIC the library leaves the bank empty, and SEPA's rules want this word there.
    return _exported(document, orders).replace(_NO_BANK, _BANK_BY_IBAN)


def debits_xml(site: Site, orders: Sequence[Order], day: date) -> bytes:
    from sepaxml import SepaDD

    creditor = _account(site) | {"creditor_id": site.community.creditor_id}
    document = SepaDD(creditor, schema=DEBIT_SCHEMA)
    for order in orders:
        mandate = {"mandate_id": order.mandate_id, "mandate_date": order.mandate_date}
        document.add_payment(_payment(order) | mandate | {"type": "RCUR", "collection_date": day})
    return _exported(document, orders)


def _account(site: Site) -> dict[str, Any]:
    name = _bank_text(site.community.account_holder or site.title, 70)
    return {"name": name, "IBAN": site.community.iban, "batch": True, "currency": "EUR"}


def _payment(order: Order) -> dict[str, Any]:
    return {
        "name": _bank_text(order.name, 70),
        "IBAN": order.iban,
        "amount": order.cents,
        "description": _bank_text(order.text, 140),
        "endtoend_id": order.reference,
    }


def _exported(document: Any, orders: Sequence[Order]) -> bytes:
    """The same payments get the same message id, by which a bank can refuse a second upload."""
    about = repr([document.schema, *((one.reference, one.text, one.cents) for one in orders)])
    xml: bytes = document.export(validate=True)
    message_id = hashlib.sha256(about.encode()).hexdigest()[:32]
    return xml.replace(document.msg_id.encode(), message_id.encode())


def _bank_text(text: str, length: int) -> str:
    """In the letters and signs that every SEPA bank takes."""
    from text_unidecode import unidecode

    plain = re.sub(r"[^A-Za-z0-9?:().,'+-]+", " ", unidecode(text).replace("&", "+"))
    return plain.strip()[:length] or "NOTPROVIDED"
