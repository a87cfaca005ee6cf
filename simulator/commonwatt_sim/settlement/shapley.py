"""Shapley values of sharing: what each member adds, on average over the orders of joining."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.sharing.pro_rata import ProRata

MOST_FOR_EXACT = 12
_SAMPLED_CELLS = 2e9
_LEAST_PAIRS, _MOST_PAIRS = 30, 1000


@dataclass(frozen=True, eq=False)
class Game:
    """A group is worth what it shares. The battery is in every group."""

    imports: Floats
    """As [member, window]."""
    exports: Floats
    worth: Floats
    battery_imports: Floats
    battery_exports: Floats
    sharing: ProRata

    def worth_eur(self, imports: Floats, exports: Floats) -> float:
        return float(self.worth @ self.sharing.shared_kwh(imports, exports))


def shapley_values(game: Game, most_for_exact: int = MOST_FOR_EXACT) -> tuple[Floats, Floats]:
    """The values, and their standard errors."""
    if len(game.imports) <= most_for_exact:
        return _exact(game), np.zeros(len(game.imports))
    return _sampled(game)


def _exact(game: Game) -> Floats:
    n = len(game.imports)
    worth = np.zeros(1 << n)

    def visit(group: int, first: int, imports: Floats, exports: Floats) -> None:
        worth[group] = game.worth_eur(imports, exports)
        for i in range(first, n):
            visit(group | 1 << i, i + 1, imports + game.imports[i], exports + game.exports[i])

    visit(0, 0, game.battery_imports, game.battery_exports)
    groups = np.arange(1 << n)
    weight = np.array([1 / (n * math.comb(n - 1, size)) for size in range(n)])
    without = [groups[groups & 1 << i == 0] for i in range(n)]
    return np.array(
        [
            weight[np.bitwise_count(g)] @ (worth[g | 1 << i] - worth[g])
            for i, g in enumerate(without)
        ]
    )


def _sampled(game: Game) -> tuple[Floats, Floats]:
    """Random orders, each with its reverse. The seed is fixed, so a settlement can be repeated."""
    n, random = len(game.imports), np.random.default_rng(0)
    pairs = int(np.clip(_SAMPLED_CELLS / (2 * game.imports.size), _LEAST_PAIRS, _MOST_PAIRS))
    added = np.zeros((pairs, n))
    for sample in added:
        order = random.permutation(n).tolist()
        for joining in (order, order[::-1]):
            imports, exports = game.battery_imports.copy(), game.battery_exports.copy()
            before = game.worth_eur(imports, exports)
            for i in joining:
                imports += game.imports[i]
                exports += game.exports[i]
                after = game.worth_eur(imports, exports)
                sample[i], before = sample[i] + (after - before) / 2, after
    alike = defaultdict(list)
    for i in range(n):
        alike[hash((game.imports[i].tobytes(), game.exports[i].tobytes()))].append(i)
    for equals in alike.values():
        added[:, equals] = added[:, equals].mean(axis=1, keepdims=True)
    return added.mean(axis=0), added.std(axis=0, ddof=1) / math.sqrt(pairs)
