"""Play each battery of a site where the daemon looks for it: on the broker or on a port."""

import time
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from commonwatt.errors import InputError
from commonwatt.settings.site import Site
from commonwatt_sim.hardware.fleet import SimulatedFleet
from commonwatt_sim.hardware.habits import Habits, parse_habits
from commonwatt_sim.standalone import StandaloneBattery
from commonwatt_sim.sunspec.server import SunSpecServer, sunspec_port


class Players:
    def __init__(
        self,
        site: Site,
        soc: float,
        *,
        only: Sequence[str] = (),
        habits: Sequence[str] = (),
        with_meter: bool = False,
        per_member: bool = False,
        port: int | None = None,
        seed: int = 0,
    ) -> None:
        """`only` has the ids to play, if not all. With `port`, all are served there."""
        common, played = _habits_by_battery(site, only or [one.id for one in site.fleet], habits)
        self.fleet = fleet = SimulatedFleet(site, soc, common, time.time(), seed, played)
        ports = {name: port or sunspec_port(site.of_battery(name)) for name in fleet.batteries}
        on_broker = [name for name, at in ports.items() if not at]
        by_port = {at: [n for n in ports if ports[n] == at] for at in ports.values() if at}
        if per_member and not (on_broker or site.batteries):
            raise InputError("--members needs MQTT. Over SunSpec there is one meter: use --meter.")
        meter_port = next(iter(by_port)) if with_meter and not (on_broker or per_member) else None
        if not only:  # Otherwise several simulators would claim an inverter's port.
            by_port = {m.port: [] for m in site.meters if m.curtail and m.host} | by_port
        self._players: list[SunSpecServer | StandaloneBattery] = [
            SunSpecServer(site, soc, at, with_meter=at == meter_port, fleet=fleet, ids=ids)
            for at, ids in by_port.items()
        ]
        if on_broker or per_member:
            self._players.append(
                StandaloneBattery(
                    site,
                    soc,
                    with_meter=with_meter,
                    per_member=per_member,
                    fleet=fleet,
                    ids=on_broker,
                )
            )
        if (idle := _of_meters(common)) and not any(one.has_meter for one in self._players):
            remedy = "--meter or --members" if on_broker else "--meter"
            raise InputError(f"--habit {idle[0]} needs a meter. Add {remedy}.")
        if (idle := _of_inverters(common)) and not fleet.plants:
            raise InputError(f"--habit {idle[0]} needs a meter with host and curtail = true.")

    def run(self) -> None:
        """If one of them fails, all stop and its error is raised."""
        with ThreadPoolExecutor(len(self._players)) as threads:
            running = [threads.submit(player.run) for player in self._players]
            try:
                wait(running, return_when=FIRST_COMPLETED)
            finally:
                self.stop()
        for one in running:
            one.result()

    def stop(self) -> None:
        for player in self._players:
            player.stop()


def _habits_by_battery(
    site: Site, ids: Sequence[str], texts: Sequence[str]
) -> tuple[Habits, dict[str, Habits]]:
    """The habits of all, and each battery's with those that begin with its id and a colon."""
    common = [text for text in texts if ":" not in text]
    own = {name: list(common) for name in ids}
    for name in ids:
        site.of_battery(name)
    for name, _, habit in (text.partition(":") for text in texts if ":" in text):
        site.of_battery(name)
        if name not in own:
            raise InputError(f"--habit {name}:{habit} is for a battery that --battery leaves out.")
        if _of_meters(parse_habits([habit])):
            raise InputError(f"--habit {name}:{habit} is a meter's habit. Leave out '{name}:'.")
        if _of_inverters(parse_habits([habit])):
            raise InputError(f"--habit {name}:{habit} is for all inverters. Leave out '{name}:'.")
        own[name].append(habit)
    return parse_habits(common), {name: parse_habits(given) for name, given in own.items()}


def _of_meters(habits: Habits) -> list[str]:
    return [name for name in habits.chosen() if name.startswith("meter-")]


def _of_inverters(habits: Habits) -> list[str]:
    return [name for name in habits.chosen() if name.startswith("inverter-")]
