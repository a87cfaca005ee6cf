"""The synthetic year as three portals would export it, for the tutorial.

`python -m commonwatt_sim.example.exports DIR` writes them.
"""

import sys
from pathlib import Path

import pandas as pd

from commonwatt_sim.example import DATA_FILE

_HOMES = 80


def write_exports(folder: Path, days: int = 365) -> None:
    data = pd.read_csv(DATA_FILE).head(24 * days)
    times = pd.DatetimeIndex(data["time"])
    ends, local = times + pd.Timedelta(hours=1), times.tz_convert("Europe/Rome")
    prices = zip(times, ends, data["synthetic_price_eur_per_mwh"], strict=True)
    pv = zip(times, data["synthetic_pv_kwh"], strict=True)
    load = zip(local, _HOMES * data["synthetic_household_kwh"], strict=True)
    files = {
        "prices.csv": [
            '"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency","BZN|Synthetic"',
            *(f'"{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}","{v}","EUR",""' for a, b, v in prices),
        ],
        "pv.csv": [
            "Latitude (decimal degrees):\t43.800",
            "Longitude (decimal degrees):\t11.200",
            "Radiation database:\tPVGIS layout, synthetic values",
            "Nominal power of the PV system (c-Si) (kWp):\t100.0",
            "time,P,H_sun,Int",
            *(f"{time:%Y%m%d:%H}10,{1000 * kwh:.1f},0.0,0.0" for time, kwh in pv),
        ],
        "meter.csv": [
            "Time;Synthetic consumption (kWh)",
            *(f"{time:%d/%m/%Y %H:%M};{kwh:.2f}".replace(".", ",") for time, kwh in load),
        ],
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in files.items():
        with (folder / name).open("x", encoding="utf-8") as file:  # Never over a real export.
            file.write("\n".join(lines) + "\n")


if __name__ == "__main__":
    write_exports(Path(sys.argv[1]))
