"""A design's energy by source and destination, as a table and a Sankey diagram."""

from commonwatt_sim.report.page import Chart, Grid
from commonwatt_sim.report.style import AMBER, BLUE, GREEN, GREY, RED, VIOLET, layout

_FROM = {
    "pv": ("PV", AMBER),
    "wind": ("Wind", BLUE),
    "battery": ("From batteries", GREEN),
    "community": ("From other members", VIOLET),
    "grid": ("From the grid", GREY),
}
_TO = {
    "load": ("Used", "#1d2733"),
    "battery": ("Into batteries", GREEN),
    "community": ("To other members", VIOLET),
    "grid": ("To the grid", GREY),
    "curtailed": ("Curtailed", RED),
}


def balance_grid(flows: dict[str, dict[str, float]]) -> Grid:
    used = [use for use in _TO if any(round(to[use]) for to in flows.values())]
    rows = [
        [_FROM[source][0], *(f"{round(to[use]):,}" for use in used)]
        for source, to in flows.items()
        if any(to.values())
    ]
    return Grid(("kWh a year", *(_TO[use][0] for use in used)), rows)


def sankey(flows: dict[str, dict[str, float]]) -> Chart:
    names, colours = zip(*_FROM.values(), *_TO.values(), strict=True)
    links = [
        (i, len(_FROM) + j, round(kwh))
        for i, to in enumerate(flows.values())
        for j, kwh in enumerate(to.values())
        if kwh >= 1
    ]
    trace = {
        "type": "sankey",
        "valueformat": ",d",
        "valuesuffix": " kWh",
        "node": {
            "label": names,
            "color": colours,
            "pad": 18,
            "thickness": 16,
            "line": {"width": 0},
        },
        "link": {
            **{
                key: [link[n] for link in links]
                for n, key in enumerate(("source", "target", "value"))
            },
            "color": [
                f"rgba({','.join(map(str, bytes.fromhex(colours[link[0]][1:])))},0.35)"
                for link in links
            ],
        },
    }
    caption = (
        "At the members' meters. What goes into batteries and to other members comes back on "
        "the left."
    )
    return Chart("A year's energy", caption, [trace], layout({}, {}, height=400), wide=True)
