"""Where a design's energy comes from, and where it goes."""

import numpy as np

from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.sized_connection import PV, WIND

SOURCES = ("pv", "wind", "battery", "community", "grid")
DESTINATIONS = ("load", "battery", "community", "grid", "curtailed")


def energy_balance(design: Design) -> dict[str, dict[str, float]]:
    """kWh a year as {source: {destination: kWh}}. At a meter, the sources of one step mix."""
    terms, billing = design.inputs.terms, design.inputs.billing
    of_members, of_batteries, _ = billing.allocation(
        [meter.connection for meter in design.meters], design.flows
    )
    flows = np.zeros((len(SOURCES), len(DESTINATIONS)))
    for n, meter in enumerate(design.meters):
        pv, wind = design.sizes[n, [PV, WIND], None] * meter.profiles(terms)
        battery, metered = design.battery_kwh[n], design.flows(n)
        shares = of_members if meter.connection.is_member else of_batteries
        shared_in, shared_out = (
            np.multiply(meter.connection.shareable_kwh(metered), shares) * design.sharing
        )
        sources = np.array(
            [
                meter.generation + pv,
                wind,
                np.maximum(-battery, 0),
                shared_in,
                metered.drawn_kwh - shared_in,
            ]
        )
        used = [meter.load, np.maximum(battery, 0), shared_out, metered.fed_kwh - shared_out]
        total = sources.sum(axis=0)
        flows += sources / np.maximum(total, 1e-300) @ np.array([*used, total - sum(used)]).T
    yearly = ((flows / terms.years).round(3) + 0.0).tolist()
    return {
        name: dict(zip(DESTINATIONS, row, strict=True))
        for name, row in zip(SOURCES, yearly, strict=True)
    }
