"""From Open-Meteo's weather to the output of a site's arrays."""

from typing import Any

import numpy as np

from commonwatt.series.formats.replies import open_meteo_ends
from commonwatt.series.parsing.request import Reading
from commonwatt.settings.site import Site
from commonwatt.timebase import HOUR

VARIABLES = ("shortwave_radiation", "diffuse_radiation", "temperature_2m")
_POWER_PER_KELVIN = -0.004


def pv_from_weather(reply: dict[str, Any], site: Site) -> Reading:
    """Tilting is done here, so one request serves all arrays."""
    import pandas as pd
    from pvlib import irradiance, pvsystem, solarposition, temperature

    ends = open_meteo_ends(reply)
    total, diffuse, air = (np.array(reply["hourly"][name], np.float64) for name in VARIABLES)
    middles = pd.to_datetime(ends - HOUR // 2, unit="s", utc=True)
    sun = solarposition.get_solarposition(middles, site.site.latitude, site.site.longitude)
    zenith, azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
    # Near the horizon the cosine would blow up a small error.
    beam = np.maximum(total - diffuse, 0) / np.maximum(np.cos(np.radians(zenith)), 0.1)
    power_kw = np.zeros(len(ends))
    for array in site.arrays:
        light = irradiance.get_total_irradiance(
            array.tilt, array.azimuth, zenith, azimuth, beam, total, diffuse
        )["poa_global"]
        cell = temperature.faiman(light, air)
        direct_current = pvsystem.pvwatts_dc(light, cell, array.kwp, _POWER_PER_KELVIN)
        power_kw += np.clip(direct_current * (1 - array.loss), 0, array.inverter_kw)
    return Reading("open-meteo", ends - HOUR, ends, power_kw, "kW")
