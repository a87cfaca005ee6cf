"""Find the models that a SunSpec device has."""

from collections.abc import Callable
from contextlib import suppress

from commonwatt.adapters.devices.commands import DeviceError
from commonwatt.adapters.modbus.client import RefusedError

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]
END = 0xFFFF
_MOST_MODELS = 200


def discover(read: Callable[[int, int], list[int]]) -> list[tuple[int, int, int]]:
    """Each model's id, the address of that id, and its length. `read` takes address and count."""
    for base in BASES:
        with suppress(RefusedError):
            if read(base, 2) == MARKER:
                return _chain(read, base + 2)
    places = ", ".join(map(str, BASES))
    raise DeviceError(
        f"There is no SunSpec marker at {places}. Check unit_id, and that SunSpec is on."
    )


def _chain(read: Callable[[int, int], list[int]], address: int) -> list[tuple[int, int, int]]:
    models: list[tuple[int, int, int]] = []
    with suppress(RefusedError):  # Some devices have no length after the end, or no end.
        while len(models) < _MOST_MODELS and address < END:
            model, length = read(address, 2)
            if model in (END, 0):
                break
            models.append((model, address, length))
            address += 2 + length
    return models
