"""Sections about incentives and the investment."""

from typing import Literal

from pydantic import Field

from commonwatt.settings.base import NotNegative, Section


class Incentive(Section):
    """What the community earns on shared energy."""

    scheme: Literal["flat"] = "flat"
    """`flat` pays one rate."""
    eur_per_mwh: NotNegative = 110
    """The rate of the `flat` scheme."""


class Economics(Section):
    """The investment. These keys never change the dispatch."""

    battery_eur_per_kwh: NotNegative = 400
    """Installed price per kWh of nameplate capacity."""
    discount_rate: float = Field(0.05, ge=0, le=1)
    """Yearly discount rate, as a fraction."""
