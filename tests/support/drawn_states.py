"""States of the daemon, from a real manager in drawn circumstances."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

from commonwatt.adapters.payloads import PlanPayload
from commonwatt.adapters.state_payload import StatePayload
from commonwatt.connections.timed import TimedLimit
from commonwatt.control.messages import Override, PlantLimit, PlantReading, Telemetry
from commonwatt.control.plants.plant import PlantStatus
from commonwatt.daemon.status.document import describe_state
from commonwatt.timebase import DAY, HOUR
from support.bench import Bench
from support.sites import bare_site

BATTERY = {"capacity_kwh": 200, "max_charge_kw": 80, "max_discharge_kw": 80}


@dataclass
class Drawn:
    """`measured_kw` and `plant` are what the devices were made to report. None is silence."""

    state: StatePayload
    measured_kw: list
    plant: SimpleNamespace | None


def draw_state(dice):
    count, shadow = dice.choice([0, 0, 1, 2, 3]), dice.random() < 0.2
    settings = {"planner.solver": "exact", "grid.import_limit_kw": dice.choice([30, 500])}
    if dice.random() < 0.4:
        settings |= {"grid.includes_meter": True, "grid.hold_limit": True}
    if count:
        listed = [BATTERY | {"id": f"b{n}"} for n in range(count)]
        site = bare_site(settings | {"batteries": listed}, without="battery")
    else:
        site = bare_site(settings | {f"battery.{key}": value for key, value in BATTERY.items()})
    prices = [dice.choice([10, 100, 400]) for _ in range(4)]
    bench = Bench(site=site, options={"is_obeyed": not shadow}, price=prices)
    manager, now = bench.manager, bench.time
    socs = {one.id: dice.choice([0.02, 0.5, 0.5, 0.5, 1]) for one in site.fleet}
    meter = dice.choice([None, (0, 26), (0, 90), (20, 8), (120, 10), (10, 10)])

    def beat(powers):
        for name, kw in powers.items():
            manager.observe(Telemetry(bench.time, socs[name], kw), name)
        if meter:
            bench.read_meter(*meter)
        manager.heartbeat()

    beat(dict.fromkeys(socs, 0.0))
    for name in socs:
        manager.confirm_direction(name)
        if dice.random() < 0.3:
            until = now + dice.choice([70, HOUR, 7 * DAY])
            manager.set_override(Override(dice.choice([0, 60, -48]), until, now), name)
    if dice.random() < 0.3:
        values = dice.choice([{"import_kw": 5}, {"export_kw": 0}, {"keep_soc": 0.6}])
        manager.set_limit(TimedLimit(now, now + HOUR, **values))
    plan = PlanPayload.of(manager.replan().plan) if dice.random() < 0.9 else None
    bench.time += 50
    beat(dict.fromkeys(socs, 0.0) if dice.random() < 0.9 else {})
    asked = {name: manager.battery_status(name).setpoint.power_kw for name in socs}
    powers = {name: dice.choice([kw, kw, kw, 0, kw / 2, -7, None]) for name, kw in asked.items()}
    bench.time += 61
    beat({name: kw for name, kw in powers.items() if kw is not None})
    bench.time += dice.choice([0] * 9 + [30])  # The setpoint lasts exactly so long.
    status, plant = manager.status(), None
    if not shadow and dice.random() < 0.3:
        plant = SimpleNamespace(kw=dice.choice([None, 12, 70]), read_back=dice.choice([None, 12]))
        reading = PlantReading(now, None, plant.kw or 0, plant.read_back)
        limit = PlantLimit(None, 12, for_grid=False, issued_at=now, valid_until=now + HOUR)
        own = PlantStatus(None, reading, plant.kw is not None, limit, None)
        status = replace(status, plants=(own,))
    state = describe_state(site, status, {}, plan, None, shadow, {})
    return Drawn(state, list(powers.values()), plant)
