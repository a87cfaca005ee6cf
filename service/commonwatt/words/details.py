"""The details of an alarm: an English sentence that can also be said in the other languages."""

import math
from collections.abc import Iterable
from numbers import Integral, Real
from string import Formatter
from typing import Any, Self

from commonwatt.words import LANGUAGES, words


class Detail(str):
    """The English text, with its `key` under `[details]` and the `values` of its blanks."""

    key: str
    values: dict[str, Any]

    def __new__(cls, key: str, values: dict[str, Any]) -> Self:
        made = super().__new__(cls, _fill(key, values, "en"))
        made.key, made.values = key, values
        return made

    def __str__(self) -> str:
        """Itself, so that `str(error)` of an error that was given one can still be translated."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Detail, (self.key, self.values)


def detail(key: str, /, **values: object) -> Detail:
    """A value is a number, another detail, an error, a list of those, or text that stays as is."""
    return Detail(key, {name: _plain(value) for name, value in values.items()})


def joined(parts: Iterable[Detail]) -> Detail | None:
    """One after the other, or None if there are none."""
    return detail("list", parts=found) if (found := list(parts)) else None


def own_or(cause: object, otherwise: Detail) -> Detail:
    """The text of `cause` if it can be translated, and else a sentence that quotes it."""
    return text if isinstance(text := str(cause), Detail) else otherwise


def translations(text: str) -> dict[str, str]:
    """By language. Plain text is the same in all."""
    return {language: _say(text, "", language) for language in LANGUAGES}


def to_json(value: Any) -> Any:
    """A detail as `{"key": ..., "values": ...}`, and any other value as it is."""
    if isinstance(value, Detail):
        return {"key": value.key, "values": {k: to_json(v) for k, v in value.values.items()}}
    return [to_json(part) for part in value] if isinstance(value, list) else value


def from_json(saved: Any, english: str) -> str:
    """The detail that was saved, or `english` if none was or this release lacks its sentence."""

    def read(value: Any) -> Any:
        if isinstance(value, dict):
            return Detail(value["key"], {k: read(v) for k, v in value["values"].items()})
        return [read(part) for part in value] if isinstance(value, list) else value

    try:
        return read(saved) if isinstance(saved, dict) else english
    except (KeyError, ValueError):
        return english


def _plain(value: object) -> Any:
    """As JSON can hold it."""
    if isinstance(value, list):
        return [_plain(part) for part in value]
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    return str(value)


def _fill(key: str, values: dict[str, Any], language: str) -> str:
    return "".join(
        text + (_say(values[name], form or "", language) if name else "")
        for text, name, form, _ in Formatter().parse(words(language)["details"][key])
    )


def _say(value: Any, form: str, language: str) -> str:
    if isinstance(value, Detail):
        return _fill(value.key, value.values, language)
    if isinstance(value, list):
        return " ".join(_say(part, form, language) for part in value)
    if isinstance(value, str):
        return value
    marks = words(language)["numbers"]
    return format(value, form).translate({ord("."): marks["decimal"], ord(","): marks["thousands"]})
