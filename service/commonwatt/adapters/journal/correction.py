"""The record of a change to the ledger."""

from dataclasses import dataclass
from typing import Literal

from commonwatt.adapters.payloads import Payload, Time
from commonwatt.market.corrections import Step


class Summary(Payload):
    time: Time
    via: str
    reason: str
    action: Literal["voided", "corrected"]
    start: Time
    end: Time
    before: dict[str, float]
    """The sums of the old rows."""
    after: dict[str, float]
    battery: str | None = None
    """The one whose energy was changed, if one was named."""


@dataclass(frozen=True)
class Correction:
    summary: Summary
    old: list[Step]
    new: list[Step]
