"""The section about frequency reserve."""

from typing import Literal

from pydantic import Field

from commonwatt.settings.base import Fraction, Positive, Section

CLOSING_HOUR = 8
"""When the European auction of frequency reserve closes, in Central European time."""


class Reserve(Section):
    """Optional. Sell symmetric [frequency reserve](markets.md), at `inputs.reserve_price`."""

    energy_minutes: float = Field(15, gt=0, le=240)
    """How long the battery must be able to deliver the sold power, in either direction."""
    power_margin: float = Field(1.25, ge=1, le=3)
    """The kW that are kept free for each kW sold."""
    block_hours: Literal[1, 2, 3, 4, 6, 8, 12, 24] = 4
    """The length of a block. The first begins at local midnight."""
    aggregator_share: Fraction = 0
    """The aggregator's part of the reserve's price."""
    activation_share: float = Field(0.0485, ge=0, le=0.5)
    """The mean power that is called, as a share of that sold. It costs losses and wear, and plans
    keep room for its drift."""
    max_kw: Positive | None = None
    """The most to offer, such as the prequalified power."""
    gate_hour: int = Field(CLOSING_HOUR - 1, ge=0, le=22)
    """The local hour at which tomorrow's offer is made."""
