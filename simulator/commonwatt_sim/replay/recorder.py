"""The recorder of a replay."""

from collections import Counter

import numpy as np

from commonwatt.ageing.health import Cycle
from commonwatt.control.ports import Recorder
from commonwatt.market.ledger import Entries
from commonwatt_sim.replay.lifetime import sum_up

DEPTH_BINS = 20
_JOIN_EVERY = 200


class ReplayRecorder(Recorder):
    """Keeps sums, so that memory does not grow with the years, and steps only as far as asked."""

    def __init__(self, keep_steps_until: float) -> None:
        self._keep_steps_until = keep_steps_until
        self._sums: Counter[str] = Counter()
        self._joined = 0
        self._scores = [0.0, 0.0, 0.0]
        self.kept: list[Entries] = []
        self.cycles_by_depth = [0.0] * DEPTH_BINS

    def cycles(self, cycles: list[Cycle]) -> None:
        for cycle in cycles:
            self.cycles_by_depth[int(cycle.depth * (DEPTH_BINS - 1e-6))] += cycle.count

    def ledger(self, entries: Entries) -> None:
        self._sums.update(sum_up(entries))
        if np.any(entries.times < self._keep_steps_until):
            self.kept.append(entries)
            if len(self.kept) - self._joined > _JOIN_EVERY:  # Where each hour is settled alone.
                self.kept[self._joined :] = [Entries.joined(self.kept[self._joined :])]
                self._joined += 1

    def measured_hour(self, _time: int, values: dict[str, float]) -> None:
        """Score the forecast of surplus, in daylight."""
        if "net_low_kwh" in values and values["pv_kwh"] > 0:
            net, scores = values["pv_kwh"] - values["load_kwh"], self._scores
            scores[0] += 1
            scores[1] += abs(max(net, 0.0) - max(values["net_forecast_kwh"], 0.0))
            scores[2] += values["net_low_kwh"] <= net <= values["net_high_kwh"]

    def forecast_scores(self) -> dict[str, float] | None:
        hours, error_kwh, in_band = self._scores
        if not hours:
            return None
        return {"surplus_error_kwh": error_kwh / hours, "share_in_band": in_band / hours}

    def take_sums(self) -> dict[str, float]:
        """The sums since the last call."""
        sums, self._sums = self._sums, Counter()
        return dict(sums)
