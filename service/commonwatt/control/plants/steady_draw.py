"""Tell a change of load from a move of a plant or a battery that a meter has yet to show."""

from collections import deque
from collections.abc import Mapping

from commonwatt.connections.limits import COMMUNITY
from commonwatt.control.meters.battery_in_meter import Doubt
from commonwatt.control.meters.meters import MeterView


class SteadyDraw:
    """Of the loads that fit a meter's reading, it takes the one nearest to the load before.

    Otherwise a plant would be given the same room twice, and swing about its limit for ever.
    All draws are without the batteries, and with each plant at its latest output.
    """

    def __init__(self, lag_seconds: float) -> None:
        self._lag_seconds = lag_seconds
        self._outputs: deque[tuple[float, Mapping[str | None, float]]] = deque()
        self._loads_kw: dict[str, float] = {}
        self._shown_kw: dict[str, float] = {}

    def see(self, now: float, meters: MeterView, outputs_kw: Mapping[str | None, float]) -> None:
        outputs = self._outputs
        outputs.append((now, {**outputs_kw, COMMUNITY: sum(outputs_kw.values())}))
        heard = outputs[-1][1].keys()
        while abs(now - outputs[0][0]) > self._lag_seconds or outputs[0][1].keys() != heard:
            outputs.popleft()
        before_kw, self._loads_kw, self._shown_kw = self._loads_kw, {}, {}
        for name, kw in meters.measured_kw.items():
            recent_kw = [made.get(name, 0.0) for _, made in outputs]
            doubt = meters.doubts.get(name, Doubt())
            shown_kw = self._shown_kw[name] = kw + doubt.latest_kw + recent_kw[-1]
            least_kw = kw + doubt.least_kw + min(recent_kw)
            most_kw = kw + doubt.most_kw + max(recent_kw)
            self._loads_kw[name] = min(max(before_kw.get(name, shown_kw), least_kw), most_kw)

    @property
    def is_in_doubt(self) -> bool:
        return self._loads_kw != self._shown_kw

    def believe(self, name: str, way: int) -> None:
        """An excess of imports (1) or exports (-1) cannot wait for the doubt to clear."""
        if way * (self._shown_kw[name] - self._loads_kw[name]) > 0:
            self._loads_kw[name] = self._shown_kw[name]

    def shown_kw(self) -> dict[str, float]:
        """If the meters showed every move already."""
        return self._with_plants(self._shown_kw)

    def likeliest_kw(self) -> dict[str, float]:
        return self._with_plants(self._loads_kw)

    def _with_plants(self, loads_kw: Mapping[str, float]) -> dict[str, float]:
        return {name: kw - self._outputs[-1][1].get(name, 0.0) for name, kw in loads_kw.items()}
