"""A journal with hours that are booked already."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np

from commonwatt import load_site
from commonwatt.adapters.journal.journal import Journal
from commonwatt.conditions import Conditions
from commonwatt.control.manager import Manager
from commonwatt.control.messages import Timing
from commonwatt.daemon.process.clock import WallClock
from commonwatt.daemon.storage.recorder import BatchRecorder
from commonwatt.timebase import HOUR, iso
from support.sites import START


def stored_state(key_start):
    """A part of the state that the first release saved."""
    dump = Path(__file__).parents[1] / "promises/stored/0.1.0/journal.sql"
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(dump.read_text())
        [(text,)] = database.execute("SELECT json FROM state WHERE key LIKE ?", [f"{key_start}%"])
    return json.loads(text)


def hours(first, end):
    return "--from", iso(START + first * HOUR), "--to", iso(START + end * HOUR)


def book(file, flows, *, closed=None, members=None, **inputs):
    """Book each step's kWh (in, out), or None, from START. By default all cost 100 EUR/MWh."""
    site, recorder = load_site(file), BatchRecorder(None)
    unused = dict.fromkeys(["forecasts", "solver", "controller"])
    manager = Manager(site, clock=WallClock(), recorder=recorder, timing=Timing(0, 0), **unused)
    step, inputs = site.planner.step_seconds, {"price": [100] * len(flows)} | inputs
    for number, flow in enumerate(flows):
        time = START + number * step
        if flow:
            manager.battery.energy.open_steps[time] = [*map(float, flow), flow[0] - flow[1], 0.5]
        if members:
            recorder.members((time, step, members))

    def actuals(start, steps):
        rows = slice((start - START) // step, (start - START) // step + steps)
        taken = {name: np.array(values[rows], float) for name, values in inputs.items()}
        return Conditions.from_inputs(start, step, taken)

    for entries in manager.ledger.close_hours(START + (closed or len(flows)) * step, actuals):
        recorder.ledger(entries)
    site.storage.directory.mkdir(exist_ok=True)
    with closing(Journal(site.storage.directory / "journal.sqlite")) as journal:
        journal.write(recorder.cut(manager, START))
    return file
