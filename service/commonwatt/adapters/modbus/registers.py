"""A device's points as Modbus registers."""

import math
import struct
from collections.abc import Sequence

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.adapters.devices.description import Point

# Each type's layout, and the value that says "not implemented" in SunSpec and most other maps.
_TYPES: dict[str, tuple[str, float]] = {
    "u16": ("H", 0xFFFF),
    "i16": ("h", -0x8000),
    "u32": ("I", 0xFFFF_FFFF),
    "i32": ("i", -0x8000_0000),
    "u64": ("Q", 2**64 - 1),
    "i64": ("q", -(2**63)),
    "f32": ("f", math.nan),
    "acc32": ("I", 0xFFFF_FFFF),
    "acc64": ("Q", 2**64 - 1),
}
_LARGEST_EXPONENT = 10


def text_of(words: Sequence[int]) -> str:
    return struct.pack(f">{len(words)}H", *words).split(b"\0")[0].decode(errors="replace").strip()


def exponent_of(word: int) -> int | None:
    """A SunSpec scale factor."""
    exponent = word - 0x10000 * (word >= 0x8000)
    return exponent if abs(exponent) <= _LARGEST_EXPONENT else None


def decode(
    words: Sequence[int], point: Point, exponent: int | None, low_first: bool
) -> float | None:
    layout, unimplemented = _TYPES[str(point.type)]
    ordered = words[::-1] if low_first else words
    [raw] = struct.unpack(f">{layout}", struct.pack(f">{len(words)}H", *ordered))
    is_absent = raw == unimplemented or raw in point.absent or not math.isfinite(raw)
    if is_absent or exponent is None or (raw == 0 and str(point.type).startswith("acc")):
        return None
    # Fifteen digits drop the noise of the powers of ten, so that 57% is 0.57.
    return float(f"{raw * 10.0**exponent * point.factor:.15g}") + 0.0


def encode(
    name: str, value: float, point: Point, exponent: int | None, low_first: bool
) -> list[int]:
    """A power is rounded toward zero, so that rounding never passes a limit. A bare number, such
    as a time-out in minutes, is rounded up."""
    if exponent is None and value:
        raise DeviceError(f"{name} cannot be written, since its scale factor is not implemented.")
    raw = round(value / point.factor / 10.0 ** (exponent or 0), 6) + 0.0
    layout = _TYPES[str(point.type)][0]
    try:
        data = struct.pack(
            f">{layout}", raw if layout == "f" else int(raw) if point.unit else math.ceil(raw)
        )
    except (struct.error, OverflowError):
        raise DeviceError(f"{name} cannot hold {raw:g}. Check its type and scale.") from None
    words = list(struct.unpack(f">{len(data) // 2}H", data))
    return words[::-1] if low_first else words
