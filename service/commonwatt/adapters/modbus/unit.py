"""One described device behind a Modbus socket. Every method may wait for it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.adapters.devices.description import Device
from commonwatt.adapters.modbus import registers
from commonwatt.adapters.modbus.client import ModbusClient
from commonwatt.adapters.modbus.sunspec import discover


class _Place(NamedTuple):
    table: str
    first: int
    end: int
    """The span holds the scale factor too. It may change, so both are read in one request."""
    address: int
    exponent_at: int | None
    model_at: int | None


def _shown(value: float | str | None) -> str:
    return "nothing" if value is None else repr(value).removesuffix(".0")


class Unit:
    def __init__(self, device: Device, client: ModbusClient, unit_id: int | None) -> None:
        assert device.modbus
        self._device, self._terms, self._client = device, device.modbus, client
        self.id = device.modbus.unit_id if unit_id is None else unit_id
        self._places: dict[str, _Place] = {}
        self._polled = device.names_of()
        self._located_in = 0
        self.before_write: Callable[[], None] = lambda: None
        """Called after the reads that a write needs. It may raise to call the write off."""

    def look_again(self) -> None:
        """A point is missing, perhaps only because one refusal cut the search for models short."""
        self._located_in = 0

    def locate(self) -> bool:
        """Find the points, if the socket is new. Returns whether it was."""
        self._client.connect()
        if self._located_in == self._client.connections:
            return False
        points = self._device.points
        models = []
        if any(point.model for point in points.values()):
            models = discover(partial(self._client.read, self.id, "holding"))
        self._places = {name: place for name in points if (place := self._place(name, models))}
        if self._polled and self._polled.isdisjoint(self._places):
            wanted = sorted({model for name in self._polled for model in points[name].model})
            raise DeviceError(
                f"The device has none of the SunSpec models {wanted}, "
                f"but {[model for model, _, _ in models]}. Check device and unit_id."
            )
        for name, point in points.items():
            if point.expect is not None and (found := self._expected(name)) != point.expect:
                said = f"{name} reads {_shown(found)}, and not {_shown(point.expect)}."
                raise DeviceError(f"{said} {point.advice}".strip())
        self._located_in = self._client.connections
        return True

    @property
    def lacks_points(self) -> bool:
        return not self._polled <= self._places.keys()

    def poll(self) -> dict[str, float | None]:
        return self.read(self._polled)

    def read(self, names: Iterable[str]) -> dict[str, float | None]:
        values: dict[str, float | None] = dict.fromkeys(names)
        for first, end, group in self._requests([name for name in values if name in self._places]):
            words = self._client.read(self.id, self._places[group[0]].table, first, end - first)
            for name in group:
                own, exponent = self._pick(name, words, first)
                values[name] = registers.decode(
                    own, self._device.points[name], exponent, self._low_first(name)
                )
        return values

    def value(self, name: str) -> float | None:
        value = self.read([name])[name]
        return 0.0 if value is None and self._device.points[name].optional else value

    def is_readable(self, name: str) -> bool:
        return not self._device.points[name].write_only

    def holds(self, name: str, value: float) -> bool:
        words, exponent = self._words(name)
        return words == self._encoded(name, value, exponent)

    def write(self, values: dict[str, float]) -> None:
        words: list[int] = []
        start = self._placed(next(iter(values))).address
        for name, value in values.items():
            place = self._placed(name)
            exponent: int | None = 0
            if place.exponent_at is not None:
                exponent = registers.exponent_of(
                    *self._client.read(self.id, place.table, place.exponent_at, 1)
                )
            words += self._encoded(name, value, exponent)
        self.before_write()
        self._client.write(self.id, start, words)

    def _place(self, name: str, models: list[tuple[int, int, int]]) -> _Place | None:
        point, base = self._device.points[name], None
        offsets = [point.address or 0, (point.address or 0) + point.words - 1]
        offsets += [] if point.scale_factor is None else [point.scale_factor]
        if point.model:
            found = (
                at
                for m in point.model
                for n, at, length in models
                if n == m and max(offsets) < length + 2
            )
            if (base := next(found, None)) is None:
                return None
        at = [(base or 0) + offset for offset in offsets]
        return _Place(
            point.table, min(at), max(at) + 1, at[0], at[2] if len(at) > 2 else None, base
        )

    def _placed(self, name: str) -> _Place:
        if name not in self._places:
            self.look_again()
            models = " or ".join(map(str, self._device.points[name].model))
            raise DeviceError(f"The device has no SunSpec model {models}, which {name} needs.")
        return self._places[name]

    def _requests(self, names: list[str]) -> list[tuple[int, int, list[str]]]:
        """As few as the device allows: the first register, the end, and the points in it."""
        requests: list[tuple[int, int, list[str]]] = []
        for name in sorted(names, key=lambda name: self._places[name][:3]):
            place = self._places[name]
            if requests:
                first, end, group = requests[-1]
                last = self._places[group[-1]]
                is_near = (
                    place.first - end <= self._terms.largest_gap
                    or place.model_at == last.model_at is not None
                )
                if (
                    is_near
                    and place.table == last.table
                    and max(end, place.end) - first <= self._terms.most_registers
                ):
                    requests[-1] = first, max(end, place.end), [*group, name]
                    continue
            requests.append((place.first, place.end, [name]))
        return requests

    def _words(self, name: str) -> tuple[list[int], int | None]:
        place = self._placed(name)
        words = self._client.read(self.id, place.table, place.first, place.end - place.first)
        return self._pick(name, words, place.first)

    def _pick(self, name: str, words: list[int], first: int) -> tuple[list[int], int | None]:
        place = self._places[name]
        own = words[place.address - first :][: self._device.points[name].words]
        return own, 0 if place.exponent_at is None else registers.exponent_of(
            words[place.exponent_at - first]
        )

    def _expected(self, name: str) -> float | str | None:
        if self._device.points[name].type == "text":
            return registers.text_of(self._words(name)[0])
        return self.value(name)

    def _encoded(self, name: str, value: float, exponent: int | None) -> list[int]:
        return registers.encode(
            name, value, self._device.points[name], exponent, self._low_first(name)
        )

    def _low_first(self, name: str) -> bool:
        return (self._device.points[name].word_order or self._terms.word_order) == "low_first"
