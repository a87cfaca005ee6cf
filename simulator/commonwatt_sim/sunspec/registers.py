"""The registers of a SunSpec device. This shares no code with the client that it is to test."""

import struct
from collections.abc import Mapping

BASE = 40000
_MARKER, _END = [0x5375, 0x6E53], [0xFFFF, 0]
_COMMON, _COMMON_LENGTH = 1, 66
_NO_SIGNED_VALUE = -0x8000


class Registers:
    """A point is a model's id, an offset from that id, and a `struct` layout."""

    def __init__(self, name: str, unit_id: int, lengths: Mapping[int, int]) -> None:
        self.words, self._starts = list(_MARKER), {}
        for model, length in {_COMMON: _COMMON_LENGTH, **lengths}.items():
            self._starts[model] = len(self.words)
            self.words += [model, length] + [0] * length
        self.words += _END
        self.put(_COMMON, 2, "32s", b"commonwatt")
        self.put(_COMMON, 18, "32s", name.encode())
        self.put(_COMMON, 50, "32s", str(unit_id).encode())
        self.put(_COMMON, 66, "H", unit_id)

    def index(self, model: int, offset: int) -> int:
        return self._starts[model] + offset

    def put(self, model: int, offset: int, layout: str, value: int | bytes) -> None:
        data, first = struct.pack(f">{layout}", value), self.index(model, offset)
        count = len(data) // 2
        self.words[first : first + count] = struct.unpack(f">{count}H", data)

    def get(self, model: int, offset: int, layout: str) -> int:
        first, count = self.index(model, offset), struct.calcsize(f">{layout}") // 2
        data = struct.pack(f">{count}H", *self.words[first : first + count])
        return int(struct.unpack(f">{layout}", data)[0])

    def put_scaled(self, model: int, exponent_at: int, values: Mapping[int, float]) -> None:
        """16-bit values by their offsets, with the finest scale factor that holds them all."""
        exponent = 0
        while max(map(abs, values.values())) / 10**exponent > 0x7FFF:
            exponent += 1
        self.put(model, exponent_at, "h", exponent)
        for offset, value in values.items():
            self.put(model, offset, "h", round(value / 10**exponent))

    def put_absent(self, model: int, offset: int) -> None:
        self.put(model, offset, "h", _NO_SIGNED_VALUE)
