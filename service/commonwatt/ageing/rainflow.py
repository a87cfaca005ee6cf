"""Rainflow counting (ASTM E1049) on a stream.

The stack holds the reversals that have not closed a cycle; its top is the extreme of the move in
progress. The functions use plain arithmetic alone, so that a study can compile them as they are.
"""

from collections.abc import Iterable, MutableSequence
from itertools import pairwise


def extend(stack: MutableSequence[float], size: int, value: float, noise_band: float) -> int:
    """Take in a sample and return the stack's new size. There must be room for one more."""
    if size:
        move = value - stack[size - 1]
        if size > 1 and move * (stack[size - 1] - stack[size - 2]) > 0:
            stack[size - 1] = value
            return size
        if move == 0 or abs(move) < noise_band:
            return size
    stack[size] = value
    return size + 1


def close_cycle(stack: MutableSequence[float], size: int) -> tuple[int, float, float, float]:
    """Remove the next closed cycle: (new size, range, mean, count). The count is 0 if none."""
    older, newer, top = stack[size - 3], stack[size - 2], stack[size - 1]
    span = abs(newer - older)
    if abs(top - newer) < span:
        return size, 0.0, 0.0, 0.0
    if size == 3:
        stack[0], stack[1] = newer, top
        return 2, span, (older + newer) / 2, 0.5
    stack[size - 3] = top
    return size - 2, span, (older + newer) / 2, 1.0


def residue_wear(stack: MutableSequence[float], size: int, exponent: float) -> float:
    """The equivalent full cycles of the residue, counted as half cycles."""
    wear = 0.0
    for i in range(1, size):
        wear += 0.5 * abs(stack[i] - stack[i - 1]) ** exponent
    return wear


class Rainflow:
    def __init__(self, noise_band: float = 0.0, residue: Iterable[float] = ()) -> None:
        self._noise_band = noise_band
        self._stack = [*residue, 0.0]
        self._size = len(self._stack) - 1

    def add(self, value: float) -> list[tuple[float, float, float]]:
        """Take in a sample, and return (range, mean, count) for each cycle that it closes."""
        stack = self._stack
        size = extend(stack, self._size, value, self._noise_band)
        if size == len(stack):
            stack.append(0.0)
        closed = []
        while size >= 3:
            size, span, mean, count = close_cycle(stack, size)
            if not count:
                break
            closed.append((span, mean, count))
        self._size = size
        return closed

    @property
    def residue(self) -> list[float]:
        return self._stack[: self._size]

    def half_cycles(self) -> list[tuple[float, float, float]]:
        """The residue in the form that `add` returns."""
        return [(abs(b - a), (a + b) / 2, 0.5) for a, b in pairwise(self.residue)]

    def residue_wear(self, exponent: float) -> float:
        return residue_wear(self._stack, self._size, exponent)
