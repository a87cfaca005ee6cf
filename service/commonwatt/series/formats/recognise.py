"""Find the reader for a document."""

from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from commonwatt.errors import InputError, suggest
from commonwatt.series.formats import (
    eda,
    edistribuzione,
    electricity_maps,
    enedis,
    entsoe,
    eredes,
    fluvius,
    generic,
    gme,
    green_button,
    home_assistant,
    pvgis,
    pvpc,
    replies,
)
from commonwatt.series.parsing.json_tables import as_json, tables_in
from commonwatt.series.parsing.opening import Document
from commonwatt.series.parsing.request import (
    LayoutError,
    Reading,
    Request,
    find,
    fitting_words,
    fold,
)
from commonwatt.series.parsing.stamps import is_stamp
from commonwatt.series.parsing.table import SAMPLE_ROWS, Table, not_understood
from commonwatt.series.parsing.time_columns import find_times

_TABLES = (
    entsoe.read_csv,
    gme.read_sheet,
    pvgis.read_csv,
    pvpc.read,
    eda.read,
    edistribuzione.read,
    enedis.read,
    eredes.read,
    fluvius.read,
    home_assistant.read,
    electricity_maps.read,
)
_XML = (entsoe.read_xml, gme.read_xml, green_button.read_xml)
_JSON = (
    pvgis.read_json,
    replies.energy_charts,
    replies.forecast_solar,
    replies.solcast,
    replies.open_meteo,
)


def read_document(document: Document, request: Request) -> Reading:
    if isinstance(document, list):
        table = _choose_sheet(document, request)
        known = (reading for read in _TABLES if (reading := read(table, request)))
        try:
            return next(known, None) or generic.read(table, request)
        except LayoutError as error:
            raise not_understood(str(error), table.first_rows()) from None
    try:
        if isinstance(document, dict):
            reading = next((r for read in _JSON if (r := read(document, request))), None)
        else:
            reading = next((r for read in _XML if (r := read(document, request))), None)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"it lacks a part of its format, or has a wrong one ({error!r:.100})."
        ) from None
    return reading or _read_records(document, request)


def _read_records(document: Element | dict[str, Any], request: Request) -> Reading:
    try:
        records = document if isinstance(document, dict) else as_json(document)
        tables = tables_in(records, request.source)
    except RecursionError:
        raise InputError("it is nested too deeply.") from None
    if not tables:
        raise InputError("it is in no known format. Export a table with a column of times.")
    name, column = "json" if isinstance(document, dict) else "xml", request.column or ""
    # A register may be a list of its own, and then `column` names the list.
    lists = fitting_words(column, (table.name for table in tables))
    is_a_column = any(fitting_words(column, table.header) for table in tables)
    if len(lists) == 1 and not is_a_column and request.source.sheet is None:
        request = request.with_settings(sheet=lists[0], column=None)
        return replace(read_document(tables, request), format=name, column=column)
    return replace(read_document(tables, request), format=name)


def _has_times(table: Table) -> bool:
    try:
        return any(map(is_stamp, find_times(table, None).cells[:SAMPLE_ROWS]))
    except InputError:
        return False


def _choose_sheet(tables: list[Table], request: Request) -> Table:
    if not tables:
        raise InputError("it holds no table of numbers.")
    names, source = [table.name for table in tables], request.source
    if source.sheet is not None:
        return tables[names.index(find(source.sheet, names, "sheet"))]
    if len(tables) == 1:
        return tables[0]
    named = [t for t in tables if request.column and fold(request.column) in map(fold, t.header)]
    timed = [table for table in named or tables if _has_times(table)]
    if len(candidates := timed or named or tables) > 1:
        listed = suggest("", (table.name for table in candidates))
        raise InputError(f"several of its sheets or lists hold data, so set sheet. {listed}")
    return candidates[0]
