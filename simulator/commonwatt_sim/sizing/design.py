"""A design with its year of flows, priced by the same bills as a settlement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.connections.connection import Flows
from commonwatt_sim.settlement.bills import Bills
from commonwatt_sim.sizing.inputs import BATTERY, CENTRAL, Party, SizingInputs


@dataclass(eq=False)
class Design:
    inputs: SizingInputs
    parties: list[Party]
    sharing: bool
    sizes: Floats
    """As [party, option]."""
    draws: Floats
    """As [party, step]."""
    battery_kwh: Floats
    month_ends: Floats | None = None
    """If it was run month by month: the share of capacity that is stored as each month ends."""
    bound_eur: float | None = None
    """No design costs less than this."""

    @classmethod
    def idle(
        cls, inputs: SizingInputs, parties: list[Party], sharing: bool, sizes: Floats
    ) -> "Design":
        draws = np.array(
            [p.idle_draw(inputs.terms, size) for p, size in zip(parties, sizes, strict=True)]
        )
        return cls(inputs, parties, sharing, sizes.copy(), draws, np.zeros_like(draws))

    @property
    def has_central(self) -> bool:
        """Whether the last party is a central battery's meter."""
        return self.parties[-1].member.id == CENTRAL

    @cached_property
    def bills(self) -> Bills:
        return self.inputs.billing.bills([party.connection for party in self.parties], self.flows)

    def flows(self, number: int) -> Flows:
        draw = self.draws[number]
        return Flows(np.maximum(draw, 0.0), np.maximum(-draw, 0.0), 0 * draw)

    @cached_property
    def yearly_bills_eur(self) -> Floats:
        """For each party, with the incentive by its shared energy."""
        bills = self.bills
        paid = bills.alone_eur
        if self.sharing:
            shared = bills.shared_in_kwh + bills.shared_out_kwh
            paid = bills.metered_eur - bills.incentive_eur * shared / max(shared.sum(), 1e-12)
        is_unbuilt = [
            p.member.id == CENTRAL and not kwh
            for p, kwh in zip(self.parties, self.sizes[:, BATTERY], strict=True)
        ]
        return np.where(is_unbuilt, 0.0, paid) / self.inputs.terms.years

    @property
    def yearly_costs_eur(self) -> Floats:
        costs: Floats = self.yearly_bills_eur + self.sizes @ self.inputs.terms.annuities
        return costs

    @property
    def cost_eur(self) -> float:
        return float(self.yearly_costs_eur.sum())

    @property
    def gap(self) -> float | None:
        if self.bound_eur is None:
            return None
        return round(max(self.cost_eur - self.bound_eur, 0.0) / max(abs(self.cost_eur), 1e-9), 9)

    @cached_property
    def overloads(self) -> list[tuple[Party, float]]:
        """The parties that pass their connection, and their highest draw in kW."""
        peaks_kw = (self.draws.max(axis=1) / self.inputs.terms.hours).tolist()
        pairs = zip(self.parties, peaks_kw, strict=True)
        return [(party, kw) for party, kw in pairs if kw > party.connection.limit.import_kw + 1e-5]

    def rank(self) -> tuple[float, float]:
        return sum(
            kw - (party.member.connection_kw or 0) for party, kw in self.overloads
        ), self.cost_eur
