"""What is written to the journal in one transaction."""

from dataclasses import dataclass, field
from typing import Any

from commonwatt.adapters.journal.correction import Correction

MAX_ROWS_IN_MEMORY = 50_000
_NO_ORDER = {"via", "health_before"}


@dataclass
class Batch:
    state: dict[str, Any] = field(default_factory=dict)
    telemetry: list[tuple[float, float, float, float]] = field(default_factory=list)
    cycles: list[tuple[float, float, float, float]] = field(default_factory=list)
    ledger: list[tuple[int, int, dict[str, float]]] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    samples: list[tuple[str, int, int, float]] = field(default_factory=list)
    members: list[tuple[int, int, dict[str, tuple[float, float, float]]]] = field(
        default_factory=list
    )
    events: list[tuple[float, str, dict[str, Any]]] = field(default_factory=list)
    sample_points: list[str] = field(default_factory=list)
    points: list[str] = field(default_factory=list)

    def describe(self) -> str:
        """Say what the batch holds, for the log of one that cannot be written."""
        parts = [f"{len(rows)} of {name}" for name, rows in vars(self).items() if rows]
        for _, kind, details in self.events:
            if kind == "order":
                parts.append(f"the order { ({k: details[k] for k in details.keys() - _NO_ORDER}) }")
        return ", ".join(parts)

    def absorb(self, later: "Batch") -> None:
        """Append a later batch. While the disk fails, only the newest rows of each kind wait."""
        for name, rows in vars(self).items():
            if isinstance(rows, dict):
                rows.update(getattr(later, name))
            else:
                rows.extend(getattr(later, name))
                del rows[:-MAX_ROWS_IN_MEMORY]
