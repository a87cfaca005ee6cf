"""Commands for getting data in."""

from typing import Annotated, Any, Literal

import typer

from commonwatt.cli.common import (
    AsJson,
    Assignments,
    SiteFile,
    open_site,
    print_json,
    print_pairs,
    warn_of_ignored,
)
from commonwatt.errors import InputError
from commonwatt.money import known_currency

app = typer.Typer()

Text = Annotated[str | None, typer.Option(help="As the input's key in the site file.")]


@app.command()
def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A file, or a pattern in quotes.")],
    kind: Annotated[
        Literal["price", "energy", "carbon", "reserve"] | None,
        typer.Option("--as", help="What it measures. By default its unit decides."),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(help="The column to read. Repeat it to add columns up.")
    ] = None,
    unit: Text = None,
    timezone: Text = None,
    label: Text = None,
    date_order: Text = None,
    decimal: Text = None,
    currency: Annotated[str, typer.Option(metavar="CODE", help="As site.currency.")] = "EUR",
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any other such key.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Show how a file is read, and the lines for the site file."""
    from commonwatt.series.inspection import inspect_file
    from commonwatt.series.parsing.request import Request
    from commonwatt.series.series import Kind
    from commonwatt.settings.inputs import SeriesFile
    from commonwatt.settings.loading import parse_assignments, validate_section

    flags = {
        "file": file,
        "column": column or None,
        "unit": unit,
        "timezone": timezone,
        "label": label,
    }
    flags |= {"date_order": date_order, "decimal": decimal}
    source = validate_section(SeriesFile, flags | parse_assignments(assignments or []))
    try:
        known_currency(currency)
    except ValueError as error:
        raise InputError(f"--currency: {error}.") from None
    found = inspect_file(Request(source, Kind[kind.upper()] if kind else None, currency=currency))
    if as_json:
        print_json(found)
    else:
        print_pairs(_lines(found))
        print(f"\nFor the site file, with the path relative to it:\n\n{found['site_file']}")


@app.command()
def fetch(
    site_file: SiteFile,
    year: Annotated[
        int | None, typer.Option(min=2015, max=2199, help="Of the prices; by default the last.")
    ] = None,
    pv_year: Annotated[int, typer.Option(min=2005, max=2199, help="Of the PVGIS weather.")] = 2023,
    pvgis_url: Annotated[str | None, typer.Option(help="Another address for PVGIS.")] = None,
    assignments: Assignments = None,
) -> None:
    """Download a year of prices and of PV output to the files that the site file names."""
    from commonwatt.adapters.feeds.history import download_history

    site = warn_of_ignored(open_site(site_file, assignments), "fetch")
    for line in download_history(site, year, pv_year, pvgis_url):
        print(line, flush=True)


def _lines(found: dict[str, Any]) -> list[tuple[str, str]]:
    unit = found["unit"]
    steps = ", ".join(f"{s['intervals']:,} of {s['step_minutes']:g} min" for s in found["segments"])
    total = f"sum {found['sum']:,.3f}, " if unit == "kWh" else ""
    lines = [
        ("Format", found["format"]),
        ("Column", found["column"]),
        ("All columns", ", ".join(found["columns"][:30]) if len(found["columns"]) > 1 else ""),
        ("Unit", found["unit_in_file"]),
        ("Times", found["time_column"]),
        ("Zone", found["zone"]),
        ("Intervals", f"{steps or format(found['intervals'], ',')}; {found['missing']:,} missing"),
        ("Starts", f"{found['first']} to {found['last']}"),
        (
            f"In {unit}",
            f"{total}mean {found['mean']:.5g}, from {found['min']:.5g} to {found['max']:.5g}",
        ),
        *(("Gap", f"{gap['from']} to {gap['to']}") for gap in found["gaps"][:10]),
        *(("Note", note) for note in found["notes"]),
    ]
    return [(label, text) for label, text in lines if text]
