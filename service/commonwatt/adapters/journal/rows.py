"""How values are laid out in the journal's `json` columns."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from pydantic_core import from_json

from commonwatt.adapters.journal.schema import damage

_LEAST_PACKED_BYTES = 400
_KEPT_APART = ("plan", "sold", "sold_in_shadow", "ledger.late", "batteries")
"""Parts of the manager's state that are large. Each has a row of its own, which is packed, and
written only when it has changed."""


def as_text(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def packed(text: str) -> str | bytes:
    return zlib.compress(text.encode()) if len(text) >= _LEAST_PACKED_BYTES else text


def unpacked(stored: str | bytes) -> Any:
    """For a damaged value it raises the error that SQLite raises for a damaged page."""
    try:
        return from_json(zlib.decompress(stored) if isinstance(stored, bytes) else stored)
    except (zlib.error, TypeError, ValueError) as error:
        raise damage(str(error)) from None


def state_rows(state: Mapping[str, Any]) -> dict[str, str]:
    rows = dict(state)
    if isinstance(saved := rows.get("manager"), dict):
        saved = rows["manager"] = dict(saved)
        for path in _KEPT_APART:
            parent, _, name = path.rpartition(".")
            holder = saved
            if parent in saved:
                holder = saved[parent] = dict(saved[parent])
            # A list, so that a part that is absent differs from one that is null.
            rows[f"manager.{path}"] = [holder.pop(name)] if name in holder else []
    return {key: as_text(value) for key, value in rows.items()}


def state_of(rows: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `state_rows`, for values that are parsed."""
    saved = rows.get("manager")
    for path in _KEPT_APART:
        parent, _, name = path.rpartition(".")
        for part in rows.pop(f"manager.{path}", []):
            if isinstance(saved, dict):
                (saved.setdefault(parent, {}) if parent else saved)[name] = part
    return rows
