"""Tell whether a retained series is news. A broker sends it again at each connection."""

import hashlib
from typing import NamedTuple

from commonwatt.series.series import Series

_REMEMBERED = 50


class Pushes(NamedTuple):
    """Each push so far is either among `recent`, or starts no later than `forgotten_until`."""

    recent: tuple[tuple[int, str], ...] = ()
    """The start and the fingerprint of each, oldest first."""
    forgotten_until: int = 0

    def is_news(self, retained: Series) -> bool:
        """One that was never heard was published during an absence, so after all that were."""
        if _mark(retained) in self.recent or retained.start <= self.forgotten_until:
            return False
        return not self.recent or retained.start >= self.recent[-1][0]

    def after(self, series: Series) -> "Pushes":
        recent = (*self.recent, _mark(series))
        forgotten = [start for start, _ in recent[:-_REMEMBERED]]
        return Pushes(recent[-_REMEMBERED:], max([self.forgotten_until, *forgotten]))


def _mark(series: Series) -> tuple[int, str]:
    content = series.ends.tobytes() + series.values.tobytes()
    return series.start, hashlib.sha256(content).hexdigest()[:16]
