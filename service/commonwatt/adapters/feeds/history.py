"""Download history for a backtest."""

import time
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path

import numpy as np

from commonwatt.adapters.feeds.client import QUARTER, FeedClient, add_up, plain_request
from commonwatt.adapters.feeds.coverage import Span, holes_in, name_holes
from commonwatt.adapters.feeds.http import Call, FeedError, get
from commonwatt.errors import CheckError, InputError
from commonwatt.money import in_currency
from commonwatt.series.formats.recognise import read_document
from commonwatt.series.parsing.opening import open_bytes
from commonwatt.series.read import to_series
from commonwatt.series.series import Kind, Series
from commonwatt.settings.feeds import PVGIS_URL
from commonwatt.settings.inputs import Input
from commonwatt.settings.site import Site
from commonwatt.timebase import DAY, HOUR, iso, midnight

_PVGIS_TIMEOUT_SECONDS = 120


def download_history(site: Site, year: int | None, pv_year: int, url: str | None) -> Iterator[str]:
    """Write the price and PV files that do not exist yet, and say what was done."""
    for name in ("price", "pv"):
        source: Input | None = getattr(site.inputs, name)
        if source is None:
            continue
        if source.file is None:
            raise InputError(f"inputs.{name}.file: name the file that its history is written to.")
        if source.file.exists():
            yield f"Kept {source.file}, which exists already."
            continue
        if isinstance(source.column, list):
            raise InputError(f"inputs.{name}.column: a download has one column, so name only one.")
        if name == "price":
            series = _prices(site, year or datetime.now(site.zone).year - 1)
        else:
            series = _pv(site, pv_year, (url or PVGIS_URL).rstrip("/"))
        _write(series, source.file, source.column or name, site.site.currency)
        yield f"Wrote {source.file}: {series.span}."
        yield from series.notes


def _prices(site: Site, year: int) -> Series:
    given = site.inputs.price.feeds if site.inputs.price else []
    feeds = [feed for feed in given if feed.provider != "mqtt"]
    if not feeds:
        raise InputError("inputs.price.feeds: add energy-charts or entsoe, with your zone.")
    start, end = (midnight(date(y, 1, 1), site.zone) for y in (year, year + 1))
    if start >= (published_until := min(end, int(time.time()))):
        raise InputError(f"There are no prices for {year} yet.")
    series, faults = Series.regular(Kind.PRICE, start, HOUR, np.empty(0)), []
    for feed in feeds:
        if not (holes := _holes(series, start, published_until)):
            break
        try:
            more = FeedClient(site, feed).fetch(holes[0][0], holes[-1][1]).between(start, end)
        except FeedError as error:
            faults.append(f"{feed.provider}: {error}")
            continue
        if not len(more):
            faults.append(f"{feed.provider}: it has none for that time.")
        series = more.updated_by(series).noting(*more.notes)
    if not len(series):
        raise CheckError(f"No prices for {year}. {' '.join(faults)}")
    if holes := _holes(series, start, end):
        days = sum(last - first for first, last in holes) / DAY
        return series.noting(
            f"{days:.1f} days of {year} are missing: {name_holes(holes)}.", *faults
        )
    return series


def _holes(series: Series, start: int, end: int) -> list[Span]:
    return holes_in(series.on_grid(start, QUARTER, -((start - end) // QUARTER)), start, QUARTER)


def _pv(site: Site, year: int, url: str) -> Series:
    latitude, longitude = site.site.latitude, site.site.longitude
    if latitude is None or longitude is None or not site.arrays:
        raise InputError("PV history needs site.latitude, site.longitude and [[arrays]].")
    request, parts = plain_request("pv", site.site.currency), []
    for array in site.arrays:
        query = {"lat": latitude, "lon": longitude, "startyear": year, "endyear": year}
        query |= {"pvcalculation": 1, "peakpower": array.kwp, "loss": round(100 * array.loss, 6)}
        query |= {"angle": array.tilt, "aspect": array.azimuth - 180}
        call = Call(f"{url}/api/v5_3/seriescalc", {**query, "outputformat": "json"})
        try:
            document = open_bytes(get(call, _PVGIS_TIMEOUT_SECONDS))
            parts.append(to_series([read_document(document, request)], request))
        except (FeedError, InputError) as error:
            raise CheckError(f"No PV history for {year} from PVGIS: {error}") from None
    total = add_up(parts, [array.inverter_kw for array in site.arrays], HOUR)
    return total.noting("Source: PVGIS, © European Union.")


def _write(series: Series, file: Path, column: str, currency: str) -> None:
    unit = in_currency(series.kind.value, currency)
    rows = zip(series.starts.tolist(), series.values.tolist(), strict=True)
    lines = [f"{iso(start)},{value:.10g},{unit}\n" for start, value in rows]
    file.parent.mkdir(parents=True, exist_ok=True)
    partial = file.with_name(f"{file.name}.partial")
    name = column.replace('"', '""')
    partial.write_text(f'time,"{name}",unit\n' + "".join(lines), encoding="utf-8")
    partial.replace(file)
