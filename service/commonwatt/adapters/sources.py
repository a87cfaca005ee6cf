"""The daemon's inputs, reread when they change."""

from commonwatt.arrays import Floats
from commonwatt.errors import InputError
from commonwatt.series.inputs import FileInput
from commonwatt.settings.inputs import SeriesFile
from commonwatt.settings.site import Site


class LiveSources:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._stamps = {name: _stamp(source) for name, source in site.inputs.given().items()}
        self._files = {
            name: FileInput.read(name, source, site.zone)
            for name, source in site.inputs.given().items()
        }
        self.faults: dict[str, str] = {}

    def refresh(self) -> bool:
        """Reread what changed, and say if anything did. A broken file keeps its last values."""
        changed = False
        for name, file in self._files.items():
            if (stamp := _stamp(file.source)) == self._stamps[name]:
                continue
            self._stamps[name] = stamp
            try:
                self._files[name] = FileInput.read(name, file.source, self._site.zone)
            except InputError as error:
                self.faults[name] = str(error)
            else:
                self.faults.pop(name, None)
                changed = True
        return changed

    def values(self, start: int, steps: int) -> dict[str, Floats]:
        step = self._site.planner.step_seconds
        return {name: file.on_grid(start, step, steps) for name, file in self._files.items()}

    def describe(self, name: str) -> str:
        return str(self._files[name])

    def updated_at(self) -> dict[str, float | None]:
        return {name: stamp[0] if stamp else None for name, stamp in self._stamps.items()}


def _stamp(source: SeriesFile) -> tuple[float, int] | None:
    try:
        status = source.file.stat()
    except OSError:
        return None
    return status.st_mtime, status.st_size
