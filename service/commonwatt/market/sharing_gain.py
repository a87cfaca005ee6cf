"""What a battery's energy adds to sharing in one step, by the rule itself and member by member."""

from typing import NamedTuple

import numpy as np

from commonwatt.arrays import Floats, Ints, inner_kernel, kernel
from commonwatt.sharing.rule import Rule, share_out

# Columns of `Meters.rates`, in EUR/kWh.
IF_GOT, IF_GIVEN, IF_EXPORTED = range(3)
POINTS = 32
"""The most that a curve has, on each side."""
_CLOSE_SHARE, _CLOSE_EUR, _SAME_KWH = 0.001, 1e-7, 1e-6
_NOTHING_KWH, _SLIGHT_KWH = 1e-300, 1e-9
_NARROWEST_KWH = 1e-3
"""The gain can jump, and a solver would lose a jump that lies within a much narrower piece."""


class Meters(NamedTuple):
    """All that take part, with the battery idle. Energies are as [window, meter], and are the
    means of the window's steps."""

    rule: Rule
    first: int
    """How many are served first."""
    own: int
    """The number of the battery's meter."""
    drawn_kwh: Floats
    fed_kwh: Floats
    shares: Floats
    """With one row if they never change."""
    eligible: Floats
    """For each meter, 1 if its feed-in can earn the incentive."""
    tariff: Ints
    """For each meter, its place in `rates`."""
    rates: Floats
    """As [window, tariff, column]."""
    incentive: Floats
    scratch: Floats


class OwnFlow(NamedTuple):
    """How the battery's energy shows at its meter."""

    idle_kwh: Floats
    """The meter's net draw in each step."""
    window_steps: int
    export_kwh: float
    participation: float
    credit: float
    """The storage credit, or negative for a meter on the tariff."""
    counts_feed_in: bool


@inner_kernel
def _shared(
    m: Meters, window: int, more_drawn: float, more_fed: float, more_eligible: float
) -> tuple[float, float, float]:
    """The gain without the incentive, the shared kWh and those that earn the incentive."""
    drawn, got, left = m.scratch[0], m.scratch[1], m.scratch[2]
    rates, meters = m.rates[window], len(m.tariff)
    first_fed = last_fed = first_eur = last_eur = exported_eur = 0.0
    eligible = more_eligible * m.eligible[m.own]
    for i in range(meters):
        drawn[i], fed = m.drawn_kwh[window, i], m.fed_kwh[window, i]
        eligible += fed * m.eligible[i]
        if i == m.own:
            drawn[i], fed = max(drawn[i] + more_drawn, 0.0), max(fed + more_fed, 0.0)
        exported_eur += fed * rates[m.tariff[i], IF_EXPORTED]
        if i < m.first:
            first_fed, first_eur = first_fed + fed, first_eur + fed * rates[m.tariff[i], IF_GIVEN]
        else:
            last_fed, last_eur = last_fed + fed, last_eur + fed * rates[m.tariff[i], IF_GIVEN]
    supply = first_fed + last_fed
    if supply <= 0:
        return 0.0, 0.0, 0.0
    share_out(m.rule, supply, drawn, m.shares[min(window, len(m.shares) - 1)], m.first, got, left)
    eur = shared = 0.0
    for i in range(meters):
        shared += got[i]
        eur += got[i] * rates[m.tariff[i], IF_GOT]
    for i in range(meters if m.rule.leftover_to_consumer else 0):
        eur += left[i] * (rates[m.tariff[i], IF_EXPORTED] - exported_eur / supply)
    by_first = min(shared, first_fed)
    eur += by_first * first_eur / max(first_fed, _NOTHING_KWH)
    if last_fed > 0:
        eur += (shared - by_first) * last_eur / last_fed
    return eur, shared, min(shared, max(eligible, 0.0))


@kernel
def fill_books(meters: Meters, more_kwh: Floats, books: Floats) -> None:
    """For each window, what `_shared` returns for that row of `more_kwh`."""
    for window in range(len(books)):
        more = more_kwh[window]
        for column, value in enumerate(_shared(meters, window, more[0], more[1], more[2])):
            books[window, column] = value


@inner_kernel
def _more_kwh(own: OwnFlow, step: int, battery_kwh: float) -> tuple[float, float, float]:
    """What the battery adds to its meter's draw, its feed-in, and that which is eligible."""
    if own.credit >= 0:
        return own.credit * max(battery_kwh, 0.0), 0.0, 0.0
    idle = own.idle_kwh[step]
    net = idle + battery_kwh
    drawn = own.participation * (max(net, 0.0) - max(idle, 0.0))
    fed = min(max(-net, 0.0), own.export_kwh) - min(max(-idle, 0.0), own.export_kwh)
    fed *= own.participation
    return drawn, fed, fed if own.counts_feed_in else min(fed, 0.0)


@inner_kernel
def gain_eur(m: Meters, own: OwnFlow, step: int, battery_kwh: float) -> float:
    """Up to a constant. In a window of several steps, it is as if each of them saw this change.

    Where sharing gains less with each further kWh, the true window is paid at least their sum.
    """
    window = step // own.window_steps
    drawn, fed, eligible = _more_kwh(own, step, battery_kwh)
    eur, _, paid_kwh = _shared(m, window, drawn, fed, eligible)
    eur += m.incentive[window] * paid_kwh
    # A step can take away more than the window's mean has. All of that counts as lost sharing.
    beyond = min(m.drawn_kwh[window, m.own] + drawn, 0.0) + min(m.fed_kwh[window, m.own] + fed, 0.0)
    if beyond < -_SAME_KWH:
        got = given = 0.0
        for rates in m.rates[window]:
            got, given = max(got, rates[IF_GOT]), max(given, rates[IF_GIVEN])
        eur += beyond * (got + given + m.incentive[window])
    return float(eur)


@inner_kernel
def _without_dents(x: Floats, y: Floats, used: int, sign: float, turns: Floats) -> int:
    """Drop each point that lies below the line between its neighbours, and return how many stay.

    Several rounds make many slight dents, and each multiplies the solver's work.
    """
    kept = 1
    for i in range(1, used):
        while kept > 1:
            a, b, is_turn = kept - 2, kept - 1, False
            for turn in turns:
                is_turn |= abs(sign * turn - x[b]) <= _SAME_KWH
            line = y[a] + (y[i] - y[a]) * (x[b] - x[a]) / (x[i] - x[a])
            if is_turn or y[b] > line + _CLOSE_EUR:
                break
            kept -= 1
        x[kept], y[kept] = x[i], y[i]
        kept += 1
    return kept


@kernel
def fill_curves(
    meters: Meters,
    own: OwnFlow,
    sign: float,
    turns: Floats,
    kwh: Floats,
    eur: Floats,
    middles: Floats,
) -> None:
    """Each step's gain as straight lines between points, for charging or for discharging.

    `kwh` is as [step, point], and begins with the known kinks in rising order, then NaN. The line
    that misses the gain most at its middle is halved, until all are close or the points are used.
    Points that are not needed repeat the last. `turns` is as [step, turn]: the charging at which
    the meter or the community changes direction.
    """
    for step in range(len(kwh)):
        x, y, used = kwh[step], eur[step], 1
        idle_eur = gain_eur(meters, own, step, 0.0)
        y[0] = 0.0
        for point in range(1, POINTS):
            if x[point] > x[used - 1] + _SAME_KWH:
                x[used] = x[point]
                y[used] = gain_eur(meters, own, step, sign * x[used]) - idle_eur
                used += 1
        known = 0
        while used < POINTS:
            worst, worst_eur = 0, 0.0
            for i in range(1, used):
                if known == 0 or known <= i <= known + 1:
                    middles[i] = (
                        gain_eur(meters, own, step, sign * (x[i - 1] + x[i]) / 2) - idle_eur
                    )
                missed = abs(middles[i] - (y[i - 1] + y[i]) / 2)
                missed *= x[i] - x[i - 1] > 2 * _NARROWEST_KWH
                if missed > max(worst_eur, _CLOSE_EUR + _CLOSE_SHARE * abs(middles[i])):
                    worst, worst_eur = i, missed
            if not worst:
                break
            for i in range(used, worst, -1):
                x[i], y[i], middles[i] = x[i - 1], y[i - 1], middles[i - 1]
            x[worst], y[worst] = (x[worst - 1] + x[worst]) / 2, middles[worst]
            used, known = used + 1, worst
        used = _without_dents(x, y, used, sign, turns[step])
        for i in range(used, POINTS):
            x[i], y[i] = x[used - 1], y[used - 1]


@inner_kernel
def _point_at(kwh: Floats, at_kwh: float) -> int:
    """The last that is not beyond it."""
    point = 0
    while point < POINTS - 1 and not kwh[point + 1] > at_kwh + _SAME_KWH:
        point += 1
    return point


@kernel
def fill_mean_worths(curves: Floats, idle_kwh: Floats, balance_kwh: Floats, worths: Floats) -> None:
    """As [drawn or fed in, step]: the mean gain on a kWh through the meter, up to the balance.

    `curves` is as [side, kWh or EUR, step, point].
    """
    for side in range(2):
        sign = 1 - 2 * side
        for step in range(len(idle_kwh)):
            kwh, eur = curves[side, 0, step], curves[side, 1, step]
            turn = np.maximum(-sign * idle_kwh[step], 0.0)
            first = _point_at(kwh, turn)
            last = _point_at(kwh, np.maximum(sign * balance_kwh[step], turn))
            # What flows this way while the battery rests is undone by its other side.
            back_kwh, back_eur = curves[1 - side, 0, step], curves[1 - side, 1, step]
            undone = _point_at(back_kwh, np.maximum(sign * idle_kwh[step], 0.0))
            span_kwh = max(kwh[last] - kwh[first] + back_kwh[undone], _SLIGHT_KWH)
            worths[side, step] = (eur[last] - eur[first] - back_eur[undone]) / span_kwh


@kernel
def overcounted_eur(
    meters: Meters, own: OwnFlow, curves: Floats, first: int, first_share: float, kwh: Floats
) -> float:
    """What the curves count for this energy in each step, above what the rule pays.

    `curves` is as [side, kWh or EUR, step, point].
    """
    total = drawn = fed = eligible = 0.0
    for row in range(len(kwh)):
        step, size, share = first + row, abs(kwh[row]), first_share if row == 0 else 1.0
        if size > 0:
            side, i = int(kwh[row] < 0), 1
            x, y = curves[side, 0, step], curves[side, 1, step]
            while i < POINTS - 1 and x[i] < size and x[i + 1] > x[i]:
                i += 1
            slope = (y[i] - y[i - 1]) / max(x[i] - x[i - 1], 1e-12)
            total += share * (y[i - 1] + slope * (size - x[i - 1]))
            more, part = _more_kwh(own, step, kwh[row]), share / own.window_steps
            drawn, fed = drawn + part * more[0], fed + part * more[1]
            eligible += part * more[2]
        ends_window = (step + 1) % own.window_steps == 0 or row == len(kwh) - 1
        if ends_window and (drawn != 0 or fed != 0 or eligible != 0):
            window = step // own.window_steps
            for sign in (1.0, 0.0):  # With the battery, and then idle.
                eur, _, paid_kwh = _shared(
                    meters, window, sign * drawn, sign * fed, sign * eligible
                )
                eur += meters.incentive[window] * paid_kwh
                total -= own.window_steps * (eur if sign else -eur)
            drawn = fed = eligible = 0.0
    return max(total, 0.0)
