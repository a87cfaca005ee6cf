"""The file that remembers how each inverter was set before a limit of ours.

It is apart from the journal, since a restored backup must not make our limit look like its own.
"""

import threading
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, FiniteFloat

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.folders import write_durably

FILE_NAME = "inverters.json"

Settings = dict[str, float]
"""By the names of the points."""


class _Saved(BaseModel):
    format: Literal[1]
    inverters: dict[str, dict[str, FiniteFloat]]


class OwnLimits:
    """For any thread that may wait for the disk. Each method may raise DeviceError."""

    def __init__(self, folder: Path) -> None:
        self._file, self._lock = folder / FILE_NAME, threading.Lock()
        self._known: dict[str, Settings] | None = None

    def get(self, place: str) -> Settings | None:
        with self._lock:
            return self._all().get(place)

    def put(self, place: str, settings: Settings | None) -> None:
        """It is on the disk when this returns. None forgets the inverter."""
        with self._lock:
            known = {k: one for k, one in (self._all() | {place: settings}).items() if one}
            try:
                write_durably(self._file, _Saved(format=1, inverters=known).model_dump_json())
            except OSError as error:
                raise DeviceError(
                    f"Its own limit cannot be noted in {self._file}: {error.strerror}."
                ) from None
            self._known = known

    def _all(self) -> dict[str, Settings]:
        if self._known is None:
            try:
                self._known = _Saved.model_validate_json(self._file.read_bytes()).inverters
            except FileNotFoundError:
                self._known = {}
            except (OSError, ValueError):
                raise DeviceError(
                    f"{self._file} cannot be read, so its own limit is unknown. Set that on the "
                    "inverter, and delete the file."
                ) from None
        return self._known
