"""Commands for connecting batteries and meters."""

from typing import Annotated

import typer

from commonwatt.cli.common import AsJson, print_json, print_pairs

app = typer.Typer()


@app.command()
def devices(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this device's file instead.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the batteries and meters that need no file of your own."""
    from commonwatt.adapters.devices.catalogue import shipped, shipped_file, shipped_names

    if name and not as_json:
        print(shipped_file(name).read_text("utf-8"), end="")
        return
    shown = {"title", "kind", "sources", "tried_on_hardware", "sign_confirmed", "notes"}
    rows = [
        {"name": one, "transport": "modbus" if shipped(one).modbus else "mqtt"}
        | shipped(one).model_dump(include=shown)
        for one in ([name] if name else shipped_names())
    ]
    if as_json:
        print_json({"devices": rows})
        return
    rows.sort(key=lambda row: row["kind"])
    print_pairs((r["name"], f"{r['kind']:<7}  {r['transport']:<6}  {r['title']}") for r in rows)
