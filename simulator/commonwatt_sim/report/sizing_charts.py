"""The charts of when batteries begin to pay, and of payback against emissions."""

from itertools import cycle
from typing import Any

from commonwatt.money import Money
from commonwatt_sim.report import style
from commonwatt_sim.report.page import Chart, Grid, Part, label
from commonwatt_sim.report.style import GREEN, GREY, RED, axis, layout, line

Row = dict[str, Any]
_MOST_CURVES = 15


def adoption_part(rows: list[Row], money: Money) -> Part:
    alone, sharing = ([row for row in rows if row["sharing"] == choice] for choice in (False, True))
    table = [
        [a["id"], *(money.whole_price(row["eur_per_kwh"], "kWh") for row in (a, s))]
        for a, s in zip(alone, sharing, strict=True)
    ]

    def curves(title: str, members: list[Row]) -> Chart:
        traces = [
            line(
                label(row["id"]),
                map(float, row["by_efficiency"]),
                (round(eur, 2) for eur in row["by_efficiency"].values()),
                colour,
                dash=("solid", "dash", "dot")[n // len(style.COLOURS)],
            )
            for n, (row, colour) in enumerate(zip(members[:_MOST_CURVES], cycle(style.COLOURS)))
        ]
        frame = layout(
            axis("Round-trip efficiency", tickformat=".0%"),
            axis(money.unit("kWh"), rangemode="tozero"),
            separators=money.marks,
            height=380,
        )
        return Chart(title, "A battery pays below its member's line.", traces, frame)

    text = (
        "The price below which a member would be the first to build a battery, from energy "
        "prices alone."
    )
    return Part(
        "When batteries begin to pay",
        [text],
        tables=[Grid(("Member", "Alone", "Sharing"), table)],
        charts=[curves("Alone", alone), curves("Sharing", sharing)],
    )


def front_chart(points: list[Row]) -> Chart:
    def of(chosen: list[Row]) -> tuple[list[float], list[float]]:
        return [p["emissions_kg"] for p in chosen], [p["payback_years"] for p in chosen]

    paying = sorted(
        (p for p in points if p["payback_years"] is not None), key=lambda p: p["emissions_kg"]
    )
    notes = [f"{p['pv_kw']:g} kW, {p['battery_kwh']:g} kWh" for p in paying]
    traces = [
        line("The front", *of([p for p in paying if p["on_front"]]), GREEN),
        style.marks("Sizes tried", *of(paying), GREY, "circle", size=8, text=notes),
        style.marks("Trade-off", *of([p for p in paying if p["trade_off"]]), RED, "star", size=17),
    ]
    caption = "PV and battery behind the common meter. Lower and further left is better."
    return Chart(
        "Payback against emissions",
        caption,
        traces,
        layout(axis("kg of CO2 a year"), axis("Years to pay back"), height=380),
        wide=True,
    )
