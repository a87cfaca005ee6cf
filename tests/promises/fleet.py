"""Play fleet.toml: two batteries, timed limits, a plant that is curtailed, and closed periods."""

import re
from contextlib import contextmanager
from unittest.mock import patch

from promises.running import DAY, daemon, document, moment
from support.servers import wait_for

OWN_LIMIT_W = 7000
_SUN_W, _HALL_LOAD_W = 6000, 1000
DEVICE_TOPICS = ("roof/", "hall/")
"""The site file chooses these, so they are no promise."""
CLOSED_DAYS = (DAY, "2025-06-03")
OPEN_DAY = "2025-06-04"


class Hall:
    """The hall's inverter, which keeps the last limit that it got, and its grid meter."""

    def __init__(self, live, cap_w):
        self._live, self._first_cap_w = live, cap_w

    @property
    def cap_w(self):
        orders = self._live.mqtt.heard("roof/cap")
        return orders[-1]["cap"] if orders else self._first_cap_w

    def report(self):
        watts = min(_SUN_W, cap_w := self.cap_w)
        self._live.mqtt.publish("/roof/state", {"watts": watts, "cap": cap_w})
        self._live.mqtt.publish("/hall/state", {"watts": _HALL_LOAD_W - watts})


@contextmanager
def fleet_daemon(folder, clock, cap_w=OWN_LIMIT_W):
    with daemon(folder, clock, site="fleet") as live:
        live.hall = Hall(live, cap_w)
        with live.mqtt.reporting(live.hall.report):
            yield live


def report(live, clock, central, cellar):
    """Each battery is given as its SoC and its power."""
    stamp = live.skip_to(clock)
    live.mqtt.publish("meter", stamp | {"member": "flats", "pv_kw": 0, "load_kw": 3})
    for name, (soc, power_kw) in {"central": central, "cellar": cellar}.items():
        live.mqtt.publish(f"batteries/{name}/battery", stamp | {"soc": soc, "power_kw": power_kw})
    socs = [central[0], cellar[0]]
    return live.state(lambda state: [one["soc"] for one in state["batteries"]] == socs)


def limit(folder, clock, *flags):
    """The command reads the wall clock, which must agree with the daemon's."""
    with patch("time.time", moment(clock).timestamp):
        return document("limit", folder / "fleet.toml", *flags)


def play_until_eleven(live):
    """It leaves a settled hour, a limit that has ended, and one that curtails the hall."""
    folder = live.site.parent
    # The script ignores setpoints. Against a plan's, it would be stopped and close no cycle.
    live.mqtt.publish("override", {"action": "hold", "minutes": 360})
    live.state(lambda state: all(one["override"] for one in state["batteries"]))
    report(live, "10:00", (0.30, 0), (0.80, 0))
    limit(folder, "10:00", "--member", "flats", "--import-kw", 4.2, "--until", "10:45")
    until = moment("18:00").isoformat()
    live.mqtt.publish("limit", {"member": "hall", "export_kw": 2, "until": until})
    wait_for(lambda: live.hall.cap_w < _SUN_W)
    live.state(lambda state: any(one["limit_kw"] for one in state["plants"]))
    report(live, "10:30", (0.68, 16), (0.59, -4))
    report(live, "11:00", (0.47, -8), (0.78, 4))
    report(live, "11:10", (0.54, 8), (0.71, -4))


def play_after_a_stop(live):
    """Until 12:30. It leaves an open hour, one battery's override and a limit to come."""
    report(live, "11:20", (0.54, 0), (0.71, 0))
    report(live, "11:40", (0.26, -16), (0.84, 4))
    report(live, "12:00", (0.39, 8), (0.56, -8))
    report(live, "12:30", (0.58, 8), (0.75, 4))
    order = {"action": "power", "battery": "cellar", "power_kw": -2, "minutes": 180}
    live.mqtt.publish("override", order)
    live.state(lambda state: state["batteries"][1]["override"]["power_kw"])
    limit(live.site.parent, "12:30", "--keep-soc", 0.6, "--from", "19:00", "--until", "21:00")


def carry_on(folder, cap_w):
    """Start on the stored files, with the inverter still at the limit that it was left with."""
    with fleet_daemon(folder, "12:40", cap_w) as live:
        said = {"at_start": live.state(), "history": live.history().json()["rows"]}
        said["events"] = live.events()
        said["limits"] = limit(folder, "12:40", "--list")
        said["at_end"] = report(live, "13:00", (0.58, 0), (0.75, 0))
        said["open_hour"] = wait_for(
            lambda: [row for row in live.history().json()["rows"][2:] if "charged_kwh" in row]
        )[0]
        live.mqtt.publish("limit", {"action": "clear", "member": "hall"})
        said["cap_given_back_w"] = wait_for(lambda: live.hall.cap_w > _SUN_W and live.hall.cap_w)
        live.stop()
    for state in ("at_start", "at_end"):
        del said[state]["alarms"]  # Their messages may name this machine's files.
    return said


def settle_day(folder, day, *flags):
    return document("settle", folder / "fleet.toml", "--from", day, "--to", day, *flags)


def close_two_days(folder):
    """The second carries a correction of the first, and leaves one for the next close."""
    for day, paid_eur in zip(CLOSED_DAYS, (9.5, 7.25), strict=True):
        settle_day(folder, day, "--close")
        settle_day(folder, day, "--close", "--incentive-paid", paid_eur)


def look_up(folder, day):
    """A closed day's figures, and the amounts and the number on each member's page."""
    summary = settle_day(folder, day, "--out", folder / day)
    pages = {}
    for page in sorted((folder / day / "statements").glob("*.html")):
        text = re.sub(r"<style.*?</style>|<svg.*?</svg>|<.*?>", " ", page.read_text(), flags=re.S)
        pages[page.name] = sorted(set(re.findall(r"\d{4}-\d{5}|\d+\.\d\d\b", text)))
    return {"summary": summary, "pages": pages}
