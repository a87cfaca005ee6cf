"""Put a site's files on one grid, over the time that they share."""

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
    reader, step = Files(), site.planner.step_seconds
    files = {
        name: FileInput.read(name, source, site.zone, reader)
        for name, source in site.inputs.given().items()
    }
    if advice := steps_between_prices(files["price"].series, step):
        raise InputError(f"inputs.price: {advice}")
    roster = None
    if site.has_members:
        dated = next((file for file in files.values() if not file.fits_any_year), files["price"])
        roster = load_roster(site, reader, dated)
        files = as_files(roster, roster.totals()) | files
    start, end = common_span(files.values())
    inputs = {name: whole_grid(file, start, end, step) for name, file in files.items()}
    history = History.from_inputs(start, step, inputs)
    if roster:
        roster = roster.between(start, len(history))
        history.cohorts = tuple(roster.cohorts()) if roster.beyond else ()
    return history, roster
