"""Where a design's energy comes from, and where it goes."""

import numpy as np

from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.sized_connection import PV, WIND

SOURCES = ("pv", "wind", "battery", "community", "grid")
DESTINATIONS = ("load", "battery", "community", "grid", "curtailed")


def energy_balance(design: Design) -> dict[str, dict[str, float]]:
    """kWh a year as {source: {destination: kWh}}. At a meter, the sources of one step mix."""
    terms, billing = design.inputs.terms, design.inputs.billing
    shared = billing.shared([meter.connection for meter in design.meters], design.flows)
    flows = np.zeros((len(SOURCES), len(DESTINATIONS)))
    for n, (meter, (metered, own)) in enumerate(zip(design.meters, shared, strict=True)):
        pv, wind = design.sizes[n, [PV, WIND], None] * meter.profiles(terms)
        battery = design.battery_kwh[n]
        shared_in = billing.in_steps_kwh(own.got_kwh, metered.drawn_kwh) * design.sharing
        shared_out = billing.in_steps_kwh(own.gave_kwh, metered.fed_kwh) * design.sharing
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
