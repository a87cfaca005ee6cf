"""The file of open incidents and waiting messages.

They share one file, so that no crash can keep an incident and lose its message. It is apart from
the journal, so that a damaged journal can be reported and a restored backup repeats no message.
"""

import json
import logging
import threading
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from commonwatt.daemon.alerts.incidents import Incidents
from commonwatt.daemon.alerts.outbox import Outbox
from commonwatt.folders import write_durably

log = logging.getLogger(__name__)

FILE_NAME = "alerts.json"
FORMAT = 1


@dataclass
class Saved:
    incidents: Incidents = field(default_factory=Incidents)
    outbox: Outbox = field(default_factory=Outbox)


class UnreadableError(Exception):
    pass


def read_saved(folder: Path) -> Saved:
    file = folder / FILE_NAME
    try:
        content = json.loads(file.read_bytes())
        if content["format"] != FORMAT:
            raise UnreadableError(f"{file} has the format of another release.")
        return TypeAdapter(Saved).validate_python(content)
    except FileNotFoundError:
        return Saved()
    except OSError as error:
        raise UnreadableError(f"{file}: {error.strerror}.") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise UnreadableError(f"{file} is damaged.") from None


class Store:
    """Hold `lock` to use any of it. A failing disk stops no message, since that needs one too."""

    def __init__(self, folder: Path) -> None:
        self.lock = threading.Lock()
        self._file = folder / FILE_NAME
        self._written: str | None = None
        self._is_failing = False
        try:
            self._saved = read_saved(folder)
        except UnreadableError as error:
            log.warning("%s It is set aside, and alerts begin afresh.", error)
            with suppress(OSError):
                self._file.replace(f"{self._file}.unreadable")
            self._saved = Saved()
        self.incidents, self.outbox = self._saved.incidents, self._saved.outbox

    def save(self) -> None:
        text = json.dumps({"format": FORMAT, **asdict(self._saved)})
        if text == self._written:
            return
        try:
            write_durably(self._file, text)
        except OSError as error:
            if not self._is_failing:
                log.warning("%s: %s. Alerts wait in memory.", self._file, error.strerror)
            self._is_failing = True
        else:
            self._written, self._is_failing = text, False
