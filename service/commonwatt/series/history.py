"""Put a site's files on one grid, over the time that they share."""

from commonwatt.conditions import Conditions
from commonwatt.series.inputs import FileInput
from commonwatt.series.members import Roster, load_roster
from commonwatt.series.read import Files
from commonwatt.series.spans import common_span, whole_grid
from commonwatt.settings.site import Site


def load_history(site: Site) -> Conditions:
    """The site's inputs over the whole hours that all of them cover."""
    return load_with_members(site)[0]


def load_with_members(site: Site) -> tuple[Conditions, Roster | None]:
    reader = Files()
    files = {
        name: FileInput.read(name, source, site.zone, reader)
        for name, source in site.inputs.given().items()
    }
    roster = load_roster(site, reader, files["price"]) if site.has_members else None
    if roster:
        files = roster.as_inputs() | files
    start, end = common_span(files.values())
    step = site.planner.step_seconds
    inputs = {name: whole_grid(file, start, end, step) for name, file in files.items()}
    history = Conditions.from_inputs(start, step, inputs)
    return history, roster and roster.between(start, len(history))
