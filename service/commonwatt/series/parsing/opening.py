"""Tell by its content what kind of file this is, and open it within limits."""

import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from commonwatt.errors import InputError
from commonwatt.series.parsing.delimited import read_delimited
from commonwatt.series.parsing.json_tables import MOST_DEPTH
from commonwatt.series.parsing.mscons import is_edifact, read_mscons
from commonwatt.series.parsing.nem12 import is_nem12, read_nem12
from commonwatt.series.parsing.table import Table, not_understood
from commonwatt.series.parsing.workbook import read_workbook
from commonwatt.text import decode

MAX_FILE_BYTES = 256_000_000
MAX_MARKUP_BYTES = 100_000_000
MAX_MESSAGE_BYTES = 30_000_000
MAX_XML_TAGS = 10_000_000
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Document = list[Table] | Element | dict[str, Any]


def open_file(file: Path) -> Document:
    try:
        if file.exists() and not file.is_file():
            raise InputError("it is not a file. For several files, write a pattern such as *.csv.")
        if (size := file.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"it has {size // 10**6:,} MB; the limit is {MAX_FILE_BYTES // 10**6}."
            )
        return open_bytes(file.read_bytes())
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None


def open_bytes(data: bytes) -> Document:
    if data.startswith(_WORKBOOK_MARKS):
        return read_workbook(data)
    text = decode(data, "text")
    del data
    opening = text[:1000].lstrip()[:1]
    if not opening:
        raise InputError("it is empty.")
    if "\0" in text[:10_000] or text.startswith("%PDF"):
        raise InputError("it is neither text nor a workbook. Export it as CSV or xlsx.")
    if is_edifact(text) or is_nem12(text):
        if len(text) > MAX_MESSAGE_BYTES:
            raise InputError(f"NEM12 and MSCONS may be at most {MAX_MESSAGE_BYTES // 10**6} MB.")
        return [read_mscons(text) if is_edifact(text) else read_nem12(text)]
    if opening not in "<{" and not re.match(r"\s*\[\s*[\[{\]]", text[:1000]):
        if (table := read_delimited(text)) is None:
            rows = [[line] for line in text[:2000].splitlines() if line.strip()]
            raise not_understood("it holds no table of numbers.", rows)
        return [table]
    if len(text) > MAX_MARKUP_BYTES:
        raise InputError(f"XML and JSON may be at most {MAX_MARKUP_BYTES // 10**6} MB.")
    return _xml(text.lstrip()) if opening == "<" else _json(text)


def _xml(text: str) -> Element:
    if re.match(r"<(!doctype )?html", text, re.I):
        raise InputError("it is a web page, perhaps of a login or an error. Download it again.")
    if text.count("<") > MAX_XML_TAGS:
        raise InputError(f"XML may have at most {MAX_XML_TAGS:,} tags. Export a shorter period.")
    try:
        root: Element = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError("XML with entities is refused.") from None
    except ParseError as error:
        raise InputError(f"it is not valid XML: {error}. Is it cut off?") from None
    level = [root]
    for _ in range(MOST_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"it is nested more than {MOST_DEPTH} deep.")
    return root


def _json(text: str) -> dict[str, Any]:
    try:
        document = json.loads(text)
    except RecursionError:
        raise InputError("its JSON is nested too deeply.") from None
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}. Is it cut off?") from None
    return document if isinstance(document, dict) else {"": document}
