"""Where a site asks more of a cell's model than was measured."""

import logging
from collections.abc import Iterator

from commonwatt.settings.base import given_or
from commonwatt.settings.site import Site

log = logging.getLogger(__name__)

# From BLAST-Lite's models of the two cells.
_CELSIUS = (10, 45)
_LEAST_DEPTH = 0.8
_MOST_CHARGE_C = {"lfp": 0.65, "nmc": 1.75}


def outside_measured_range(site: Site) -> Iterator[str]:
    cell, battery, celsius = site.ageing.cell, site.battery, site.ageing.temperature_c
    if cell == "linear":
        return
    measured = f"The {cell} cell was measured"
    if not _CELSIUS[0] <= celsius <= _CELSIUS[1]:
        yield f"{measured} from {_CELSIUS[0]} to {_CELSIUS[1]} C, and not at {celsius:g} C."
    if (
        given_or(battery.max_charge_kw, battery.capacity_kwh)
        > _MOST_CHARGE_C[cell] * battery.capacity_kwh + 1e-6
    ):
        yield (
            f"{measured} charging at up to {_MOST_CHARGE_C[cell]:g} kW for each kWh. This battery "
            "may charge faster, and then age sooner than is shown. See battery.max_charge_kw."
        )
    if battery.soc_max - battery.soc_min < _LEAST_DEPTH - 1e-9:
        yield f"{measured} in cycles of {_LEAST_DEPTH:.0%} or more, and these are shallower."


def warn_outside_measured_range(site: Site) -> None:
    for warning in outside_measured_range(site):
        log.warning(warning)
