"""Find and load device files."""

from functools import cache
from pathlib import Path

from pydantic import ValidationError

from commonwatt.adapters.devices.description import Device
from commonwatt.errors import InputError, suggest
from commonwatt.settings.explain import explain
from commonwatt.settings.loading import read_toml

_SHIPPED = Path(__file__).parent / "shipped"


def shipped_names() -> list[str]:
    return sorted(file.stem for file in _SHIPPED.glob("*.toml"))


@cache
def shipped(name: str) -> Device:
    return _load(shipped_file(name))


def shipped_file(name: str) -> Path:
    if name not in shipped_names():
        raise InputError(
            f"'{name}' is not a shipped device. {suggest(name, shipped_names())} "
            "The name of a file of your own must end in .toml."
        )
    return _SHIPPED / f"{name}.toml"


def find_device(name: str, folder: Path) -> Device:
    """`name` is that of a shipped device, or a file that is relative to `folder`."""
    if name.casefold().endswith(".toml"):
        return _load(folder / Path(name.replace("\\", "/")).expanduser())
    return shipped(name)


def _load(file: Path) -> Device:
    tables = read_toml(file, "device file", "`commonwatt devices NAME` prints one to begin from.")
    try:
        return Device.model_validate(tables)
    except ValidationError as error:
        lines = (line.replace("site file", "device file") for line in explain(error, Device))
        raise InputError("\n".join(f"{file}: {line}" for line in lines)) from None
