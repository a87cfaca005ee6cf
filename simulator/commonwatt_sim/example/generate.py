"""Make the synthetic year: `python -m commonwatt_sim.example.generate`.

Its yearly totals are those of the Florence community of Pasqui et al. 2024. Nothing else is real.
"""

import numpy as np
import pandas as pd
from pvlib import irradiance, location

from commonwatt.arrays import Floats
from commonwatt_sim.example import DATA_FILE

SEED = 2024
PV_KWH, HOUSEHOLD_KWH, MEAN_PRICE_EUR_PER_MWH = 137_000, 1800, 127


def synthetic_year() -> pd.DataFrame:
    random = np.random.default_rng(SEED)
    times = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Rome")
    hour = times.hour.to_numpy() + 0.5
    winter = np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365)
    weekend = times.day_of_week.to_numpy() >= 5

    def bump(centre: float, width: float) -> Floats:
        distance = (hour - centre + 12) % 24 - 12
        return np.asarray(np.exp(-0.5 * (distance / width) ** 2))

    def spells(hours: float) -> Floats:
        """Noise of unit variance that remembers about so many hours."""
        noise = pd.Series(random.normal(size=len(times) + 2000)).ewm(alpha=1 / hours).mean()
        return np.asarray((noise[2000:] - noise[2000:].mean()) / noise[2000:].std())

    sky = 0.15 + 0.85 / (1 + np.exp(-(1.9 - 0.9 * winter + 2.2 * spells(30) + 0.9 * spells(2))))
    pv = _clear_sky(times) * sky

    load = 0.5 + 0.3 * bump(8, 1.5) + 0.45 * bump(13, 2.8) + 0.95 * bump(20, 2.3)
    load *= (1 + 0.12 * (2 * winter**2 - 1)) * (1 + 0.1 * weekend) * (1 + 0.05 * spells(4))

    price = 1 + 0.2 * bump(8.5, 1.5) + 0.4 * bump(20 - winter, 1.7) - 0.14 * bump(3.5, 2)
    price -= 0.35 * pv / pv.max() * (1 + 0.7 * weekend) + 0.08 * weekend
    price *= np.exp(0.1 * winter + 0.12 * spells(120) + 0.06 * spells(2))

    carbon = 330 + 40 * winter + 50 * bump(20, 3) - 130 * pv / pv.max() + 25 * spells(60)

    return pd.DataFrame(
        {
            "synthetic_price_eur_per_mwh": (price * MEAN_PRICE_EUR_PER_MWH / price.mean()).round(2),
            "synthetic_pv_kwh": (pv * PV_KWH / pv.sum()).round(2),
            "synthetic_household_kwh": (load * HOUSEHOLD_KWH / load.sum()).round(4),
            "synthetic_carbon_g_per_kwh": carbon.round(),
        },
        index=times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ").rename("time"),
    )


def _clear_sky(times: pd.DatetimeIndex) -> Floats:
    """Irradiance on a south-facing roof near Florence, in the middle of each hour."""
    middle = times + pd.Timedelta(minutes=30)
    place = location.Location(43.8, 11.2, altitude=50)
    sun, sky = place.get_solarposition(middle), place.get_clearsky(middle, "simplified_solis")
    tilted = irradiance.get_total_irradiance(
        30, 180, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    return np.asarray(tilted["poa_global"].fillna(0.0))


if __name__ == "__main__":
    synthetic_year().to_csv(DATA_FILE, lineterminator="\n")
