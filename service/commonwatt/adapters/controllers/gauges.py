"""Build readings from bare numbers that arrive one by one, without times."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import jmespath
from paho.mqtt.client import MQTTMessage

from commonwatt.adapters.controllers.dialect import Reader
from commonwatt.adapters.payloads import check_size
from commonwatt.control.messages import Telemetry
from commonwatt.control.ports import Clock
from commonwatt.errors import InputError
from commonwatt.settings.controller import PowerTopic, SocTopic


class Gauges:
    """Each SoC makes a reading, with the mean power since the one before.

    So a stream of power values can never keep an old SoC looking fresh.
    """

    def __init__(
        self,
        sources: Mapping[str, SocTopic | PowerTopic],
        power_kw: Callable[[], float | None],
        clock: Clock,
        stale_seconds: float,
    ) -> None:
        self._power_kw = power_kw
        self._clock = clock
        self._stale_seconds = stale_seconds
        self._latest: dict[str, tuple[float, float]] = {}
        self._soc_is_new = False
        self._counted_until = self._kw_seconds = self._seconds = 0.0
        self._by_topic: dict[str, dict[str, SocTopic | PowerTopic]] = defaultdict(dict)
        for name, source in sources.items():
            self._by_topic[source.topic][name] = source
        self.readers: dict[str, Reader] = dict.fromkeys(self._by_topic, self._read)

    def fresh(self, name: str) -> float | None:
        time, value = self._latest.get(name, (-math.inf, None))
        return value if abs(self._clock.now() - time) <= self._stale_seconds else None

    def _read(self, message: MQTTMessage) -> Telemetry | None:
        if message.retain:
            return None  # Its age is unknown.
        now, sources = self._clock.now(), self._by_topic[message.topic]
        document = _decode(message)
        self._latest |= {name: (now, _value(document, source)) for name, source in sources.items()}
        self._soc_is_new |= "soc" in sources
        power_kw, soc = self._power_kw(), self.fresh("soc")
        if power_kw is None:
            return None
        if 0 < (seconds := now - self._counted_until) <= self._stale_seconds:
            self._kw_seconds += power_kw * seconds
            self._seconds += seconds
        self._counted_until = now
        if soc is None or not self._soc_is_new:
            return None
        mean_kw = self._kw_seconds / self._seconds if self._seconds else power_kw
        self._soc_is_new, self._kw_seconds, self._seconds = False, 0.0, 0.0
        time = self._latest["soc"][0]
        return Telemetry(
            time, soc, mean_kw, self._limit("max_charge"), self._limit("max_discharge")
        )

    def _limit(self, name: str) -> float | None:
        """Limits are often sent only when they change, so the last one stays in force."""
        return abs(self._latest[name][1]) if name in self._latest else None


def _decode(message: MQTTMessage) -> Any:
    check_size(message.payload)
    try:
        return json.loads(message.payload, parse_int=float)
    except (ValueError, RecursionError):
        raise InputError(f"{message.topic}: the payload is neither a number nor JSON.") from None


def _value(document: Any, source: SocTopic | PowerTopic) -> float:
    try:
        number = jmespath.search(source.path, document) if source.path else document
    except ValueError:
        number = None
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        raise InputError(f"{source.topic}: {source.path or 'the payload'} is not a number.")
    if isinstance(source, SocTopic):
        return number / 100 if source.unit == "%" else float(number)
    return number * source.kw_per_unit + 0.0
