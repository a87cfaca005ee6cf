"""One replay as a unit of work, named by everything that decides its result."""

import hashlib
import json
import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from commonwatt.errors import CheckError
from commonwatt.history import History
from commonwatt.market.caveats import caveats
from commonwatt.series.history import load_history
from commonwatt.settings.site import Site
from commonwatt_sim.activation_cost import choose_activation_cost, wear_settings
from commonwatt_sim.fingerprint import engine_fingerprint, history_digest
from commonwatt_sim.replay.backtest import run_backtest
from commonwatt_sim.replay.compiled import compiled_lifetime, fastest_lifetime
from commonwatt_sim.replay.lifetime import steps_per_year
from commonwatt_sim.replay.report_data import report_data_of
from commonwatt_sim.replay.warnings import replay_warnings

log = logging.getLogger(__name__)

Kind = Literal["sweep", "compiled", "manager"]
"""A sweep takes the fastest way. `compiled` gives no lifetime where that loop does not apply."""

_NO_PART_IN_A_REPLAY = {
    "study",
    "mqtt",
    "controller",
    "influxdb",
    "storage",
    "web",
    "inputs",
    "community",
    "sizing",
}


@dataclass(frozen=True, eq=False)
class Job:
    """It carries its data, so a worker needs no file."""

    kind: Kind
    site: Site
    history: History
    history_digest: str
    engine: str

    @cached_property
    def key(self) -> str:
        """Money settings are left out unless they price wear, so such runs share one dispatch."""
        is_auto = self.site.planner.activation_cost_eur_per_mwh == "auto"
        left_out = _NO_PART_IN_A_REPLAY | (set() if is_auto else {"economics"})
        settings = self.site.model_dump(mode="json", exclude=left_out)
        about = [self.kind, self.engine, self.history_digest, self.site.study.years, settings]
        about.append(self.site.paid_incentive.model_dump())
        return hashlib.sha256(json.dumps(about, sort_keys=True).encode()).hexdigest()


def work(job: Job) -> dict[str, Any]:
    if job.engine != engine_fingerprint():
        raise CheckError("A worker runs another version of commonwatt. Install the same on all.")
    site, steps = job.site, job.site.study.years * steps_per_year(job.history)
    if site.planner.activation_cost_eur_per_mwh == "auto":
        site = choose_activation_cost(site, job.history)
    wear = wear_settings(site)
    if job.kind == "manager":
        return report_data_of(run_backtest(site, job.history, steps)) | {"wear": wear}
    replay = compiled_lifetime if job.kind == "compiled" else fastest_lifetime
    lifetime = replay(site, job.history, steps)
    return {"lifetime": lifetime and vars(lifetime), "wear": wear}


def make_job(kind: Kind, site: Site, history: History) -> Job:
    return Job(kind, site, history, history_digest(history), engine_fingerprint())


class Histories:
    """Reads each distinct set of inputs once."""

    def __init__(self) -> None:
        self._read: dict[str, tuple[History, str]] = {}
        self._warned: set[str] = set()
        self.caveats: dict[str, None] = {}

    def job(self, kind: Kind, site: Site) -> Job:
        name = site.history_key()
        if name not in self._read:
            history = load_history(site)
            self._read[name] = history, history_digest(history)
        history = self._read[name][0]
        self.caveats |= dict.fromkeys(caveats(site, history))
        for warning in replay_warnings(site, history, site.study.years * steps_per_year(history)):
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning(warning)
        return Job(kind, site, *self._read[name], engine_fingerprint())
