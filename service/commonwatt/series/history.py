"""Put a site's files on one grid, over the time that they share."""

import numpy as np

from commonwatt.errors import InputError
from commonwatt.history import History
from commonwatt.series.community import as_files
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import load_roster
from commonwatt.series.read import Files
from commonwatt.series.roster import Roster
from commonwatt.series.spans import common_span, steps_between_prices, whole_grid
from commonwatt.settings.site import Site


def load_history(site: Site) -> History:
    """The site's inputs over the whole hours that all of them cover."""
    return load_with_members(site)[0]


def load_with_members(site: Site) -> tuple[History, Roster | None]:
    return _on_grid(site, *_read(site, for_bills=False))


def load_for_bills(site: Site) -> tuple[History, History, Roster]:
    """The history that is planned on. Then the same in the steps that are billed, by member too."""
    files, roster = _read(site, for_bills=True)
    assert roster
    billed, roster = _on_grid(site, files, roster)
    assert roster
    if roster.step_seconds == site.planner.step_seconds:
        return billed, billed, roster
    span = billed.origin, billed.origin + len(billed) * billed.step_seconds
    planned, _ = _on_grid(site, files, roster.in_steps_of(site.planner.step_seconds), span)
    return planned, billed, roster


def _read(site: Site, *, for_bills: bool) -> tuple[dict[str, FileInput], Roster | None]:
    if not site.inputs.price and (reason := site.price_reader):
        raise InputError(f"inputs.price is required, because {reason}. Add it to the site file.")
    reader = Files(site.site.currency)
    files = {
        name: FileInput.read(name, source, site.zone, reader)
        for name, source in site.inputs.given().items()
    }
    price, step = files.get("price"), site.planner.step_seconds
    is_planned = site.has_battery or not for_bills
    if price and is_planned and (advice := steps_between_prices(price.series, step)):
        raise InputError(f"inputs.price: {advice}")
    if not site.has_members:
        if not files:
            raise InputError("The site has no data. Add [inputs], [[members]] or [member_table].")
        return files, None
    dated = next((file for file in files.values() if not file.fits_any_year), price)
    return files, load_roster(site, reader, dated, for_bills=for_bills)


def _on_grid(
    site: Site,
    files: dict[str, FileInput],
    roster: Roster | None,
    span: tuple[int, int] | None = None,
) -> tuple[History, Roster | None]:
    step = roster.step_seconds if roster else site.planner.step_seconds
    if roster:
        files = as_files(roster, roster.totals()) | files
    start, end = span or common_span(files.values())
    inputs = {name: whole_grid(file, start, end, step) for name, file in files.items()}
    # No amount depends on a price that is absent, as `Site.price_reader` has made sure.
    inputs.setdefault("price", np.zeros((end - start) // step))
    history = History.from_inputs(start, step, inputs)
    if roster:
        roster = roster.between(start, len(history))
        history.cohorts = tuple(roster.cohorts()) if roster.beyond else ()
        history.files_seconds = roster.files_seconds
        history.breakdown = roster.breakdown() if site.needs_breakdown else None
    return history, roster
