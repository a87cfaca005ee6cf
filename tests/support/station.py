"""The web app without a daemon: a stopped clock, a fixed state and a synthetic journal."""

import math
import os
import socket
import threading
from contextlib import closing, contextmanager
from unittest.mock import patch

import uvicorn

from commonwatt import load_site
from commonwatt.adapters.journal.batch import Batch
from commonwatt.adapters.journal.correction import Correction, Summary
from commonwatt.adapters.journal.journal import Journal
from commonwatt.adapters.market_payloads import SchedulePayload
from commonwatt.adapters.payloads import PlanPayload, moment
from commonwatt.adapters.state_payload import OverrideInForce, StatePayload
from commonwatt.daemon.status.report import add_reports
from commonwatt.timebase import DAY, HOUR
from commonwatt.web.access import Access
from commonwatt.web.app import make_app
from commonwatt.words.details import detail, to_json
from support.community import write_community
from support.servers import LOOPBACK, wait_for
from support.sites import at

NOW = at("2025-11-12T12:20+01:00")
FIRST = at("2025-10-01T00:00+02:00")
LONG_DAY = at("2025-10-26T00:00+02:00")
"""It has 25 hours, an alarm, an override and a correction."""
TOKEN = "a-token-of-some-length"
MARKUP = "<img src=x onerror=alert(1)>"
ANNA, OTHERS = f"Anna {MARKUP}", ["bakery", "school"]
POWER_KW = {3: 30, 4: 30, 7: -32, 8: -22, 11: 34, 12: 42, 13: 24, 18: -45, 19: -45}
"""By the hour of the day."""


def _hour(time):
    """The synthetic conditions of an hour, and the battery's power and SoC."""
    days, hour = divmod((time + HOUR) % (400 * DAY) // HOUR, 24)
    sun = max(math.sin(math.pi * (hour - 6.5) / 11), 0) * (78 + 22 * math.sin(days * 1.7))
    peaks = math.exp(-((hour - 8) ** 2) / 4) + 1.6 * math.exp(-((hour - 19) ** 2) / 6)
    stored = sum(kw * 0.9 if kw > 0 else kw for h, kw in POWER_KW.items() if h <= hour)
    price = 85 + (55 + 20 * math.sin(days)) * peaks - sun / 3
    return price, sun, 18 + 24 * peaks, POWER_KW.get(hour, 0), 0.05 + stored / 100


def _history():
    batch = Batch()
    for time in range(FIRST, NOW - HOUR, HOUR):
        price, pv, load, kw, soc = _hour(time)
        shared = min(max(kw, 0), max(pv - load, 0))
        row = {"charged_kwh": max(kw, 0), "discharged_kwh": max(-kw, 0), "planned_kwh": kw}
        row |= {"soc": soc, "price_eur_per_mwh": price, "pv_kwh": pv, "load_kwh": load}
        row |= {"arbitrage_eur": -kw * price / 1000, "incentive_eur": 0.11 * shared}
        batch.ledger.append((time, HOUR, row | {"shared_by_battery_kwh": shared}))
        kwh = [(0.1 * pv, 0.1 * load), (0, 0.6 * load), (0.9 * pv, 0.3 * load)]
        batch.members.append((time, HOUR, dict(zip([ANNA, *OTHERS], kwh, strict=True))))
    message = detail("not_following", power_kw=0.5, ordered_kw=30)
    alarm = {"code": "not_following", "message": message, "sentence": to_json(message)}
    order = {"override": {"action": "power", "power_kw": -20, "minutes": 30}, "via": "HTTP"}
    batch.events = [
        (LONG_DAY + 4 * HOUR, "alarm_raised", alarm),
        (LONG_DAY + 5 * HOUR, "alarm_cleared", {"code": "not_following"}),
        (LONG_DAY + 24.5 * HOUR, "order", order | {"health_before": {}}),
    ]
    summary = Summary(
        time=moment(LONG_DAY + 3 * DAY),
        via="command line",
        reason=f"Test run {MARKUP}",
        action="voided",
        start=moment(LONG_DAY + HOUR),
        end=moment(LONG_DAY + 2 * HOUR),
        before={"arbitrage_eur": -2.5},
        after={"arbitrage_eur": 0},
    )
    batch.corrections = [Correction(summary, [], [])]
    return batch


class FakeStation:
    """It is its own clock. `orders` holds the overrides that it was given."""

    def __init__(self, folder):
        members = {name: {} for name in (ANNA, *OTHERS)}
        settings = {"site.name": "Synthetic community", "incentive.eur_per_mwh": 110}
        settings |= {"tariff.import_eur_per_mwh": 250, "community.key": "consumption"}
        self.file = write_community(folder, members, settings, price=[1])
        self.site, self.clock, history = load_site(self.file), self, _history()
        self.site.storage.directory.mkdir()
        with closing(Journal(self.site.storage.directory / "journal.sqlite")) as journal:
            journal.write(history)
        names = ("arbitrage_eur", "incentive_eur", "shared_by_battery_kwh")
        self._totals = {name: sum(row[name] for *_, row in history.ledger) for name in names}
        times = range(NOW // HOUR * HOUR, NOW + DAY + HOUR, HOUR)
        keys = ("price_eur_per_mwh", "pv_kw", "load_kw", "power_kw", "soc")
        steps = [dict(zip(keys, _hour(t), strict=True), start=moment(t)) for t in times]
        for step in steps:
            step["pv_band_kw"] = 0.7 * step["pv_kw"], 1.2 * step["pv_kw"]
        self.plan = PlanPayload(
            objective_eur=0, solver="", provisional=False, end=moment(times[-1] + HOUR), steps=steps
        )
        self.reset()

    def reset(self, **changes):
        self.orders, self.schedule = [], SchedulePayload(steps=[])
        _, pv, load, kw, _ = _hour(NOW)
        valid = {"issued_at": moment(NOW), "valid_until": moment(NOW + HOUR)}
        state = {
            "site": "test",
            "name": self.site.title,
            "timezone": "Europe/Rome",
            "time": moment(NOW),
            "mode": "arbitrage",
            "healthy": True,
            "shadow": False,
            "override": None,
            "soc": 0.48,
            "power_kw": kw,
            "setpoint": {"id": 1, "power_kw": kw, "reason": "plan", **valid},
            "explanation": {
                "action": "charge_surplus",
                "purpose": "to_cover",
                "at": moment(NOW + 340 * 60),
            },
            "soh": 0.98,
            "replacement_due": None,
            "capacity_kwh": 98,
            "usable_capacity_kwh": {"setting": 98, "learned": 97},
            "round_trip_efficiency": {"setting": 0.9, "learned": None},
            "equivalent_full_cycles": 61,
            "totals": self._totals,
            "earned_eur": 0,
            "solver_gap_eur": 0,
            "alarms": [],
            "input_age_seconds": {"battery": 2, "meter": 4, "price": 7200},
            "flows": {"pv_kw": pv, "load_kw": load, "battery_kw": kw, "grid_kw": load + kw - pv},
            "stored_value_eur": 4.73,
            "devices": [
                {"key": "controller", "kind": "battery", "status": "ok", "age_seconds": 2},
                {"key": "meter", "kind": "meter", "status": "ok", "age_seconds": 4},
            ],
        }
        self.state, self.time = StatePayload(**state | changes), NOW
        add_reports(self.state)

    def now(self):
        return self.time

    def override(self, override):
        self.orders.append(override)
        given = override.message(NOW)
        self.state.override = given and OverrideInForce(
            power_kw=given.power_kw, until=moment(given.until)
        )
        add_reports(self.state)
        return self.state


@contextmanager
def serving(station, token=""):
    """Yields the address."""
    with patch.dict(os.environ, COMMONWATT_WEB_TOKEN=token):
        app = make_app(station, Access(station.site.web))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
    with socket.create_server((LOOPBACK, 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_for(lambda: server.started)
            yield f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
