"""Tell an outside monitor that the daemon is alive, since a dead one can send no alert."""

import logging
import math

from commonwatt.adapters.notifications import Monitor, SendError

log = logging.getLogger(__name__)


class Pinging:
    def __init__(self) -> None:
        self._pinged_at = -math.inf
        self._is_failing = False

    def after_heartbeat(self, monitor: Monitor, at: float, period_seconds: float) -> None:
        """Only a new heartbeat leads to a ping, so a control loop that hangs is noticed too."""
        if at - self._pinged_at < period_seconds:
            return
        self._pinged_at = at
        try:
            monitor.ping()
        except SendError as error:
            if not self._is_failing:
                log.warning("The ping to the monitor fails: %s.", error)
            self._is_failing = True
        else:
            self._is_failing = False
