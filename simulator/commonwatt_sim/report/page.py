"""The parts of a report, and the one HTML file that they make."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

Json = dict[str, Any]


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    traces: list[Json]
    layout: Json
    wide: bool = False


@dataclass(frozen=True)
class Grid:
    """A table. Its first column names the rows."""

    header: Sequence[str]
    rows: Iterable[Sequence[str]]


@dataclass(frozen=True)
class Part:
    title: str
    text: Sequence[str] = ()
    figures: Sequence[tuple[str, str]] = ()
    """The few numbers that are shown large."""
    facts: Sequence[tuple[str, str]] = ()
    tables: Sequence[Grid] = ()
    charts: Sequence[Chart] = field(default_factory=list)
    folded: bool = False
    points: Sequence[str] = ()
    """A list, which follows `text`."""


def label(text: str) -> str:
    """Plotly reads tags in labels, so a user's text is escaped for it."""
    return html.escape(text, quote=False)


TEMPLATES = Environment(
    loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
)


def write_page(
    file: Path,
    title: str,
    subtitle: str,
    answer: str,
    parts: Sequence[Part],
    *,
    pays: bool | None = None,
) -> None:
    """`pays` colours the answer, which is grey where that is open or mixed."""
    plotly = ""
    if any(part.charts for part in parts):
        from plotly.offline import get_plotlyjs

        plotly = get_plotlyjs()
    page = TEMPLATES.get_template("page.html")
    text = page.render(
        title=title, subtitle=subtitle, answer=answer, pays=pays, parts=parts, plotly=plotly
    )
    file.write_text(text, encoding="utf-8")
