"""A design with its year of flows, priced by the same bills as a settlement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.connections.connection import MeterFlows
from commonwatt_sim.settlement.bills import Bills
from commonwatt_sim.sizing.inputs import SizingInputs
from commonwatt_sim.sizing.sized_connection import BATTERY, SizedConnection


@dataclass(eq=False)
class Design:
    inputs: SizingInputs
    meters: list[SizedConnection]
    sharing: bool
    sizes: Floats
    """As [meter, option]."""
    battery_kwh: Floats
    """As [meter, step]. Positive charges."""
    month_ends: Floats | None = None
    """If it was run month by month: the share of capacity that is stored as each month ends."""
    bound_eur: float | None = None
    """No design costs less than this."""
    counts_whole_incentive: bool = False
    """Whether it was compared with other designs by a method that never caps the incentive."""
    fixed_eur: float = 0.0
    """The annuity of its batteries' fixed cost. Searches compare designs without it."""

    @classmethod
    def idle(
        cls, inputs: SizingInputs, meters: list[SizedConnection], sharing: bool, sizes: Floats
    ) -> "Design":
        return cls(
            inputs, meters, sharing, sizes.copy(), np.zeros((len(meters), inputs.terms.steps))
        )

    @property
    def has_central(self) -> bool:
        """Whether the last meter is a central battery's meter."""
        return not self.meters[-1].connection.is_member

    @property
    def has_battery(self) -> bool:
        return bool(self.sizes[:, BATTERY].any())

    @property
    def investment_eur(self) -> float:
        sizing = self.inputs.site.sizing
        prices = [plant.eur_per_kw if plant else 0.0 for plant in (sizing.pv, sizing.wind)]
        prices.append(sizing.battery.eur_per_kwh if sizing.battery else 0.0)
        fixed_eur = self.inputs.fixed_cost_eur(own_meter=self.has_central) * self.has_battery
        return float(self.sizes.sum(axis=0) @ prices) + fixed_eur

    def without_batteries(self) -> "Design":
        return Design.idle(self.inputs, self.meters, self.sharing, self.sizes * [1, 1, 0])

    @cached_property
    def relieved_members(self) -> list[str]:
        """Those who would pass their connection without the design's batteries."""
        return [meter.connection.id for meter, _ in self.without_batteries().overloads]

    @cached_property
    def bills(self) -> Bills:
        return self.inputs.billing.bills([meter.connection for meter in self.meters], self.flows)

    def flows(self, number: int) -> MeterFlows:
        return self.inputs.flows(self.meters[number], self.sizes[number], self.battery_kwh[number])

    @cached_property
    def draws(self) -> Floats:
        """Imports less exports, as [meter, step]."""
        return np.array([f.drawn_kwh - f.fed_kwh for f in map(self.flows, range(len(self.meters)))])

    @cached_property
    def yearly_bills_eur(self) -> Floats:
        """For each meter, with its battery's trading fees, and the incentive by its shared energy.

        Source: Markotić et al. 2026, Eq. 40, for the bill.
        """
        bills = self.bills
        paid = bills.alone_eur
        if self.sharing:
            shared = bills.shared_in_kwh + bills.shared_out_kwh
            cash_eur = bills.incentive_eur + bills.margins_eur.sum()
            paid = bills.metered_eur - cash_eur * shared / max(shared.sum(), 1e-12)
        terms = self.inputs.terms
        charged, discharged = (np.maximum(s * self.battery_kwh, 0.0).sum(axis=1) for s in (1, -1))
        yearly: Floats = (
            paid + terms.buy_fee * charged + terms.sell_fee * discharged
        ) / terms.years
        return yearly

    @property
    def yearly_costs_eur(self) -> Floats:
        """Bills, annuities and O&M. Source: Perinhas et al. 2025, Eq. 1, which has no O&M."""
        costs: Floats = self.yearly_bills_eur + self.sizes @ self.inputs.terms.unit_costs
        if self.fixed_eur:
            costs += self.fixed_eur * self.sizes[:, BATTERY] / self.sizes[:, BATTERY].sum()
        return costs

    @property
    def cost_eur(self) -> float:
        return float(self.yearly_costs_eur.sum())

    @property
    def gap(self) -> float | None:
        if self.bound_eur is None:
            return None
        return round(max(self.cost_eur - self.bound_eur, 0.0) / max(abs(self.cost_eur), 1e-9), 9)

    def is_within(self, gap: float) -> bool:
        return self.gap is not None and self.gap <= gap and not self.overloads

    @property
    def incentive_is_capped(self) -> bool:
        return self.inputs.incentive_is_capped and not self.counts_whole_incentive

    @cached_property
    def overloads(self) -> list[tuple[SizedConnection, float]]:
        """The meters that pass their connection, and their highest draw in kW."""
        peaks_kw = (self.draws.max(axis=1) / self.inputs.terms.hours).tolist()
        pairs = zip(self.meters, peaks_kw, strict=True)
        return [(meter, kw) for meter, kw in pairs if kw > meter.connection.limit.import_kw + 1e-5]

    def rank(self) -> tuple[float, float]:
        return sum(
            kw - meter.connection.limit.import_kw for meter, kw in self.overloads
        ), self.cost_eur
