"""Take a changed site file while control goes on."""

import gc
import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress

import numpy as np

from commonwatt.daemon.orders.command_socket import Reloaded
from commonwatt.daemon.process.memory import return_free_memory
from commonwatt.daemon.process.worker import Worker
from commonwatt.daemon.reloading.settings_alarms import review_settings
from commonwatt.daemon.reloading.site_file import (
    WatchedSiteFile,
    changed_keys,
    check_metered_members,
)
from commonwatt.daemon.site_control import Lasting, SiteControl
from commonwatt.errors import InputError
from commonwatt.settings.effects.cautions import cautions
from commonwatt.settings.effects.ignored import ignored_settings
from commonwatt.timebase import floor_to

log = logging.getLogger(__name__)


class Reloading:
    """`control` gives the one in force. `switch_to` replaces it, on the control thread."""

    def __init__(
        self,
        file: WatchedSiteFile,
        lasting: Lasting,
        control: Callable[[], SiteControl],
        switch_to: Callable[[SiteControl], None],
        one_at_a_time: threading.Lock,
    ) -> None:
        self._file, self._lasting, self._one_at_a_time = file, lasting, one_at_a_time
        self._control, self._switch_to = control, switch_to
        self._is_requested = False
        period = min(file.in_force.mqtt.heartbeat_seconds, 2)
        self._watcher = Worker("site-file", self._watch, period)

    def start(self, stack: ExitStack) -> None:
        self._watcher.start()
        stack.callback(self._watcher.stop, 0.1)

    def request(self) -> None:
        """Safe in a signal handler, since it takes no lock."""
        self._is_requested = True

    def reload(self) -> Reloaded:
        """This waits for the control thread. After an InputError nothing has changed."""
        with self._one_at_a_time:
            try:
                site = self._file.load()
                old, new = self._control(), SiteControl(site, self._lasting)
                check_metered_members(site, new.sources.members)
                self._check_prices(old, new)
                self._switch_to(new)
            except InputError as error:
                log.error("The site file was not reloaded. %s", error)
                raise InputError(f"{error}\nThe old settings stay in force.") from None
            old.stop()
            del old
            gc.collect()  # Its solvers' tables are large, and Python would not free them for long.
            return_free_memory()
            new.start()
            keys, self._file.in_force = changed_keys(self._file.in_force, site), site
            self._review()
        log.info("Reloaded the site file: %s.", ", ".join(keys) or "no setting has changed")
        warnings = [
            *cautions(site),
            *(one.message(["run"]) for one in ignored_settings(site, "run")),
        ]
        for warning in warnings:
            log.warning("%s", warning)
        return Reloaded(keys=keys, warnings=warnings)

    def _watch(self) -> None:
        if self._is_requested:
            self._is_requested = False
            with suppress(InputError):  # It is logged, and the alarm about the file stays.
                self.reload()
        with self._one_at_a_time:
            self._review()

    def _review(self) -> None:
        review_settings(self._file, self._control().manager, self._lasting.pace.clock.now())

    def _check_prices(self, old: SiteControl, new: SiteControl) -> None:
        """A feed has had no chance yet, but a file that lacks this hour would end trading."""
        start = floor_to(self._lasting.pace.clock.now(), new.site.planner.step_seconds)
        had, has = (~np.isnan(one.sources.series("price", start, 1)[0]) for one in (old, new))
        if had and not has and "price" not in new.sources.chains:
            raise InputError(f"There is no price for now in {new.sources.describe('price')}.")
