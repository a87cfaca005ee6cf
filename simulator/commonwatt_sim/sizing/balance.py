"""Where a design's energy comes from, and where it goes."""

import numpy as np

from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.inputs import PV, WIND

SOURCES = ("pv", "wind", "battery", "community", "grid")
DESTINATIONS = ("load", "battery", "community", "grid", "curtailed")


def energy_balance(design: Design) -> dict[str, dict[str, float]]:
    """kWh a year as {source: {destination: kWh}}. At a meter, the sources of one step mix."""
    terms, billing = design.inputs.terms, design.inputs.billing
    drawn, fed = np.maximum(design.draws, 0.0), np.maximum(-design.draws, 0.0)
    parts = billing.shared_parts([party.connection for party in design.parties], design.flows)[0]
    part_in, part_out = np.array(parts) * design.sharing
    flows = np.zeros((len(SOURCES), len(DESTINATIONS)))
    for n, party in enumerate(design.parties):
        pv, wind = (
            party.generation + design.sizes[n, PV] * terms.profiles[PV],
            design.sizes[n, WIND] * terms.profiles[WIND],
        )
        battery = design.battery_kwh[n]
        sources = np.array(
            [pv, wind, np.maximum(-battery, 0), drawn[n] * part_in, drawn[n] * (1 - part_in)]
        )
        used = [party.load, np.maximum(battery, 0), fed[n] * part_out, fed[n] * (1 - part_out)]
        total = sources.sum(axis=0)
        flows += sources / np.maximum(total, 1e-300) @ np.array([*used, total - sum(used)]).T
    yearly = ((flows / terms.years).round(3) + 0.0).tolist()
    return {
        name: dict(zip(DESTINATIONS, row, strict=True))
        for name, row in zip(SOURCES, yearly, strict=True)
    }
