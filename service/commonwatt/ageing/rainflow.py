"""Rainflow counting (ASTM E1049) on a stream.

The stack holds the reversals that have not closed a cycle; its top is the extreme of the move in
progress. The functions use plain arithmetic alone, so that a study can compile them as they are.
"""

from collections.abc import MutableSequence

Numbers = MutableSequence[float]
"""A list in Python, and an array in compiled code."""


def extend(stack: Numbers, size: int, value: float, noise_band: float) -> int:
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


def close_cycles(stack: Numbers, size: int, closed: Numbers) -> tuple[int, int]:
    """Move the closed cycles to `closed`, as range, mean and count of each in turn.

    Returns the stack's new size and the number of values written. `closed` must be three times as
    long as the stack.
    """
    written = 0
    while size >= 3:
        older, newer, top = stack[size - 3], stack[size - 2], stack[size - 1]
        span = abs(newer - older)
        if abs(top - newer) < span:
            break
        closed[written], closed[written + 1] = span, (older + newer) / 2
        if size == 3:
            stack[0], stack[1], size, closed[written + 2] = newer, top, 2, 0.5
        else:
            stack[size - 3], closed[written + 2] = top, 1.0
            size -= 2
        written += 3
    return size, written


def residue_wear(stack: Numbers, size: int, exponent: float) -> float:
    """The equivalent full cycles of the residue, counted as half cycles."""
    wear = 0.0
    for i in range(1, size):
        wear += 0.5 * abs(stack[i] - stack[i - 1]) ** exponent
    return wear
