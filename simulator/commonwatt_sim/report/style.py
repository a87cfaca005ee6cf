"""How all charts look."""

from collections.abc import Iterable
from typing import Any

from commonwatt_sim.report.page import Json

GREEN, BLUE, AMBER, RED, GREY, VIOLET = (
    "#1b7f5c",
    "#2b6cb0",
    "#d9921b",
    "#c2452d",
    "#7c8894",
    "#7a5aa8",
)
COLOURS = (BLUE, GREEN, AMBER, VIOLET, RED, GREY)


def axis(title: str, **more: Any) -> Json:
    plain = {"gridcolor": "#e9edf1", "zerolinecolor": "#9aa5b0", "automargin": True}
    return {
        "title": {"text": title},
        "exponentformat": "none",
        "separatethousands": True,
        **plain,
        **more,
    }


def layout(x: Json, y: Json, **more: Any) -> Json:
    """The top margin holds a legend, since printing does not wait for Plotly to make room."""
    return {
        "height": 310,
        "margin": {"l": 10, "r": 10, "t": 10 if more.get("showlegend") is False else 32, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#1d2733"},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1,
            "yanchor": "bottom",
            "bgcolor": "rgba(0,0,0,0)",
        },
        "colorway": COLOURS,
        "xaxis": x,
        "yaxis": y,
        **more,
    }


def line(name: str, x: Iterable[Any], y: Iterable[Any], colour: str, **more: Any) -> Json:
    style = {"color": colour, "width": 2} | {k: more.pop(k) for k in ("dash", "shape") if k in more}
    return {"name": name, "x": list(x), "y": list(y), "mode": "lines", "line": style, **more}


def marks(
    name: str, x: Iterable[Any], y: Iterable[Any], colour: str, symbol: str, **more: Any
) -> Json:
    marker = {
        "color": colour,
        "symbol": symbol,
        "size": more.pop("size", 11),
        "line": {"color": "white", "width": 1},
    }
    return {"name": name, "x": list(x), "y": list(y), "mode": "markers", "marker": marker, **more}


def bars(name: str, x: Iterable[Any], y: Iterable[Any], colour: str, **more: Any) -> Json:
    return {
        "type": "bar",
        "name": name,
        "x": list(x),
        "y": list(y),
        "marker": {"color": colour},
        **more,
    }
