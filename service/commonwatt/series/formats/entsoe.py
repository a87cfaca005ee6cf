"""The ENTSO-E Transparency Platform: both CSV layouts, and A44 documents."""

import re
from dataclasses import replace
from datetime import datetime
from xml.etree.ElementTree import Element

import numpy as np

from commonwatt.arrays import Floats, Ints
from commonwatt.errors import InputError
from commonwatt.series.formats.generic import read_table
from commonwatt.series.parsing.currencies import currencies_in
from commonwatt.series.parsing.request import Reading, Request, fold
from commonwatt.series.parsing.table import Table
from commonwatt.series.parsing.timeline import Habits
from commonwatt.series.parsing.units import unit_in
from commonwatt.timebase import DAY, HOUR

_ZONES = {"cet": "Europe/Brussels", "eet": "Europe/Helsinki", "wet": "Europe/Lisbon"}
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_MAX_POINTS = 2_000_000


def read_csv(table: Table, request: Request) -> Reading | None:
    times, price = table.search(r"^mtu\b"), table.search(r"day-ahead.*price")
    if times is None or price is None:
        return None
    if (sequence := table.search("^sequence")) is not None:
        later = [bool(re.search("[2-9]", cell)) for cell in table.text(sequence)]
        table = table.take([row for row, is_later in enumerate(later) if not is_later])
    if (area := table.search("^area")) is not None:
        areas = [cell.removeprefix("BZN|") for cell in table.text(area)]
        names = [name for name in dict.fromkeys(areas) if name and fold(name) != "area"]
        if len(names) > 1 or request.source.column in names:
            chosen = request.choose(names)
            table = table.take([row for row, name in enumerate(areas) if name == chosen])
            request = request.with_settings(column=None)
    if not len(table):
        raise InputError("it has no prices of sequence 1, the day-ahead auction.")
    zone = next((z for name, z in _ZONES.items() if name in fold(table.header[times])), None)
    reading = read_table("entsoe-csv", table, request, Habits(zone, "dmy"), default=price)
    currency = _currency_of_rows(table)
    if not currency:
        return reading
    said = f"{currency}/MWh"
    return replace(reading, unit=unit_in(said), currencies=currencies_in(said))


def _currency_of_rows(table: Table) -> str | None:
    column = table.search("^currency$")
    cells = set() if column is None else set(table.text(column))
    return _only_currency({cell for cell in cells if re.fullmatch("[A-Za-z]{3}", cell)})


def _only_currency(named: set[str]) -> str | None:
    codes = sorted({code.upper() for code in named})
    if len(codes) > 1:
        raise InputError(
            f"its prices are in several currencies: {', '.join(codes)}. Split the file."
        )
    return codes[0] if codes else None


def read_xml(root: Element, request: Request) -> Reading | None:
    if root.tag == "Acknowledgement_MarketDocument":
        raise InputError(f"ENTSO-E sent no data: {(root.findtext('Reason/text') or '')[:200]}")
    if root.tag != "Publication_MarketDocument":
        return None
    auctions = [
        series
        for series in root.iter("TimeSeries")
        if _text(series, _SEQUENCE) in ("", "1")
        and _text(series, "contract_MarketAgreement.type") in ("", "A01")
    ]
    if not auctions:
        raise InputError("it has no prices of sequence 1, the day-ahead auction.")
    areas = list(dict.fromkeys(_text(series, "in_Domain.mRID") for series in auctions))
    area = request.choose(areas)
    auctions = [series for series in auctions if _text(series, "in_Domain.mRID") == area]
    periods, points = [], 0
    for series in auctions:
        for period in series.iter("Period"):
            periods.append(_period(period, _text(series, "curveType") == "A03"))
            if (points := points + len(periods[-1][0])) > _MAX_POINTS:
                raise InputError(f"it spans more than {_MAX_POINTS:,} intervals.")
    starts, ends, values = map(np.concatenate, zip(*periods, strict=True))
    currency = _only_currency({_text(one, "currency_Unit.name") or "EUR" for one in auctions})
    said = f"{currency}/{_text(auctions[0], 'price_Measure_Unit.name') or 'MWh'}"
    # Some days are published at two resolutions. The finer one is kept.
    finest = np.isin(starts // HOUR, starts[ends - starts < HOUR] // HOUR) == (ends - starts < HOUR)
    return Reading(
        "entsoe-xml",
        starts[finest],
        ends[finest],
        values[finest],
        unit_in(said),
        columns=tuple(areas),
        currencies=currencies_in(said),
    )


def _period(period: Element, omits_repeats: bool) -> tuple[Ints, Ints, Floats]:
    start, end = (
        int(datetime.fromisoformat(_text(period, f"timeInterval/{edge}")).timestamp())
        for edge in ("start", "end")
    )
    resolution = _text(period, "resolution")
    match = re.fullmatch(r"PT([1-9]\d*)([MH])", resolution)
    step = int(match[1]) * (60 if match[2] == "M" else HOUR) if match else DAY
    if step > HOUR or not 0 < (end - start) // step <= _MAX_POINTS:
        raise InputError(f"a period at resolution '{resolution}' is too coarse or too long.")
    starts = np.arange(start, end, step)
    values = np.full(len(starts), np.nan)
    for point in period.iter("Point"):
        if not 1 <= (position := int(_text(point, "position"))) <= len(values):
            raise InputError(f"position {position} lies outside its period.")
        values[position - 1] = float(_text(point, "price.amount"))
    if omits_repeats:
        values = values[
            np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
        ]
    return starts, starts + step, values


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()
