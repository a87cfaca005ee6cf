"""Import public names on first use, so that `commonwatt --help` stays quick."""

from collections.abc import Callable
from importlib import import_module


def lazy_attributes(package: str, **module_of: str) -> Callable[[str], object]:
    def attribute(name: str) -> object:
        if name not in module_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{module_of[name]}"), name)

    return attribute
