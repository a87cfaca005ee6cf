"""The part of Italy's premium that is earmarked for members who are not firms, or social ends."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from commonwatt.arrays import Floats
from commonwatt.connections.connection import MeterFlows
from commonwatt.market.incentives import IncentiveRates, new_year
from commonwatt.settings.sharing_presets import italian_premium
from commonwatt.timebase import iso
from commonwatt_sim.settlement.bills import Billing
from commonwatt_sim.settlement.period import Period


def earmarked_excess(period: Period) -> Iterator[dict[str, Any]]:
    """For each calendar year: the premium, times the points by which sharing passes the threshold.

    Sources: GSE's Regole Operative of 23 February 2024, p. 40, for the ratio and the thresholds.
    The amount is that of their section 2.2.2.1.3 of 16 July 2025, known only from a quotation.
    """
    site, conditions = period.roster.site, period.conditions
    rates, clock = IncentiveRates(site), conditions.clock
    rules, has_grant = italian_premium(), site.incentive.capital_grant > 0
    threshold = rules.earmarking_threshold_with_grant if has_grant else rules.earmarking_threshold
    shared_kwh, fed_kwh = _shared_and_fed_kwh(period) * rates.pays_premium(conditions)
    premium_eur = shared_kwh * rates.premium_eur_per_mwh(conditions) / 1000
    start, end = int(clock[0]), int(clock[-1]) + conditions.step_seconds
    first, last = (datetime.fromtimestamp(time, site.zone).year for time in (start, end))
    for year in range(first, last + 2):
        begins, ends = new_year(year, site.zone), new_year(year + 1, site.zone)
        if not (rows := (begins <= clock) & (clock < ends)).any():
            continue
        shared, fed, premium = (float(v[rows].sum()) for v in (shared_kwh, fed_kwh, premium_eur))
        ratio = shared / fed if fed else 0.0
        yield {
            "year": year,
            "whole_year": start <= begins and ends <= end,
            "from": iso(max(start, begins)),
            "to": iso(min(end, ends)),
            "incentivised_kwh": shared,
            "fed_in_kwh": fed,
            "ratio": ratio,
            "threshold": threshold,
            "premium_eur": round(premium, 2),
            "excess_eur": round(premium * max(ratio - threshold, 0.0), 2),
        }


def _shared_and_fed_kwh(period: Period) -> Floats:
    """What is shared and fed in, by step. Only energy that can earn the incentive counts."""

    def flows_of(number: int) -> MeterFlows:
        return period.flows(number, with_battery=True)

    connections, billing = period.connections(), Billing(period.roster.site, period.conditions)
    totals = np.zeros((2, len(period.conditions)))
    for connection, (flows, shared) in zip(
        connections, billing.shared(connections, flows_of), strict=True
    ):
        paid_kwh = billing.in_steps_kwh(shared.paid_kwh, flows.drawn_kwh)
        totals += paid_kwh, connection.eligible_kwh(flows)
    return totals
