"""Put pydantic's findings in the words of the site file."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from commonwatt.errors import suggest

_NEVER_SHOWN = {"url", "iban", "creditor_id", "mandate_id", "mandate_date"}
"""A URL may hold a password, and an IBAN is easily pasted into the key beside its own."""


def explain(error: ValidationError, root: type[BaseModel]) -> list[str]:
    """One line for each faulty key. Values of unknown keys are never shown: they may be secrets."""
    lines: dict[str, str] = {}
    for finding in error.errors():
        path, model = _follow(root, finding["loc"])
        if finding["type"] == "extra_forbidden":
            message = f"unknown key. {_remedy_for_unknown(path[-1], model)}"
        elif finding["type"] == "missing":
            message = "is required. Add it to the site file."
        else:
            message = finding["msg"].removeprefix("Value error, ").replace("Input should", "must")
            value = finding["input"]
            if isinstance(value, str | int | float) and not _NEVER_SHOWN.intersection(path[-1:]):
                message = f"{str(value)[:80]!r}: {message}"
        lines.setdefault(".".join(path), message if message[-1] in ".?" else f"{message}.")
    # A key that takes a number or a list is faulted as both, and the deeper fault is the true one.
    lines = {
        k: v for k, v in lines.items() if not any(other.startswith(f"{k}.") for other in lines)
    }
    return [f"{key}: {message}" if key else message for key, message in lines.items()]


def sections_in(annotation: Any) -> Iterator[type[BaseModel]]:
    """The models that a field's type mentions, however deeply."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from sections_in(argument)


def _follow(
    root: type[BaseModel], location: tuple[int | str, ...]
) -> tuple[list[str], type[BaseModel]]:
    """The keys along `location`, without pydantic's labels for unions, and the last key's model."""
    path: list[str] = []
    owner = root
    candidates = [root]
    for before, part in pairwise((None, *location)):
        if not candidates and not isinstance(part, int):
            break
        if isinstance(part, str) and re.fullmatch(r"[\w-]+\[.*\]|constrained-\w+", part):
            continue
        if before == "share" and part == "SeriesFile":
            continue
        path.append(str(part))
        if isinstance(part, str) and before != "tariffs":
            owner = next((c for c in candidates if part in c.model_fields), candidates[0])
            if field := owner.model_fields.get(part):
                candidates = list(sections_in(field.annotation))
    return path, owner


def _remedy_for_unknown(key: str, model: type[BaseModel]) -> str:
    if key.casefold() in ("password", "token", "api_key", "urls", "ping_url"):
        return "Secrets come from the environment or from a file, never from the site file."
    return suggest(key, model.model_fields)
