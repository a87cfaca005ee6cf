"""Pro rata on a group's totals: all that is both fed in and drawn within a window is shared.

Plans and sizing work with these, since they then need no single member's energy.

Sources: GSE's Regole Operative of 23 February 2024 for windows of an hour, and Markotić et al.
2026, Eq. 8-10, for netting by the step.
"""

from dataclasses import dataclass

import numpy as np

from commonwatt.arrays import Floats

_ENDLESS_KWH = 1e8
_NOTHING_KWH = 1e-300


def window_means(values: Floats, window_steps: int) -> Floats:
    """Give each step the mean of the known values in its window."""
    if window_steps == 1:
        return values
    windows = values.reshape(-1, window_steps, *values.shape[1:])
    known = np.maximum(np.isfinite(windows).sum(axis=1), 1)
    means: Floats = np.repeat(np.nansum(windows, axis=1) / known, window_steps, axis=0)
    return means


@dataclass(frozen=True)
class ProRata:
    """Arrays span whole windows, and have a value for each step unless a method says otherwise."""

    window_steps: int

    def windows(self, values: Floats) -> Floats:
        """The sum of each window."""
        steps = self.window_steps
        return values if steps == 1 else values.reshape(-1, steps).sum(axis=1)

    def means(self, values: Floats) -> Floats:
        """The mean of each window."""
        return self.windows(values) / self.window_steps

    def shared_kwh(self, drawn_kwh: Floats, fed_kwh: Floats) -> Floats:
        """For each window."""
        return np.minimum(drawn_kwh, fed_kwh)

    def shared_in_steps_kwh(self, drawn_kwh: Floats, fed_kwh: Floats) -> Floats:
        """For the books: each window's shared energy, spread evenly over its steps."""
        steps = self.window_steps
        return self.shared_kwh(window_means(drawn_kwh, steps), window_means(fed_kwh, steps))

    def surplus_kwh(self, drawn_kwh: Floats, fed_kwh: Floats) -> Floats:
        """The feed-in that each window leaves unshared, spread evenly over its steps."""
        shared_kwh = self.shared_in_steps_kwh(drawn_kwh, fed_kwh)
        return window_means(fed_kwh, self.window_steps) - shared_kwh

    def taken_up_kwh(self, surplus_kwh: Floats, charged_kwh: Floats) -> Floats:
        """What charging at a battery's own meter shares of that surplus, split by the charging."""
        if self.window_steps == 1:
            return self.shared_kwh(charged_kwh, surplus_kwh)
        charged = window_means(charged_kwh, self.window_steps)
        shared = self.shared_kwh(charged, surplus_kwh)
        taken: Floats = charged_kwh * shared / np.where(charged > 0, charged, 1)
        return taken

    def kink_kwh(self, net_kwh: Floats) -> Floats:
        """For ladders: the charging in each step at which one more kWh stops being shared.

        A window's surplus or need is split over the steps that have one of that sign. A plan that
        counts each step against its part is paid at least what it counted on, since a sum of
        minima is at most the minimum of the sums.
        """
        if self.window_steps == 1:
            return net_kwh
        net = np.nan_to_num(net_kwh).reshape(-1, self.window_steps)
        left = net.sum(axis=1, keepdims=True)
        weights = np.maximum(np.sign(left) * net, 0.0)
        parts: Floats = (
            left * weights / np.maximum(weights.sum(axis=1, keepdims=True), _NOTHING_KWH)
        )
        return parts.ravel()

    def cautious_kinks_kwh(self, kinks_kwh: Floats, worth: Floats) -> Floats:
        """Where a fee makes sharing a loss, a plan that counted too little of it would promise too
        much. In those steps the window's surplus or need counts as endless.

        `kinks_kwh` is as [step, outcome].
        """
        steps = self.window_steps
        if steps == 1 or not (is_loss := worth < 0).any():
            return kinks_kwh
        in_window = kinks_kwh.reshape(-1, steps, kinks_kwh.shape[1]).sum(axis=1)
        whole = np.where(in_window > 0, _ENDLESS_KWH, -_ENDLESS_KWH).repeat(steps, axis=0)
        return np.where(is_loss[:, None], whole, kinks_kwh)
