"""Recordings of real devices give the values that other programs read from them."""

import asyncio
import json
import threading
from functools import partial

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from commonwatt.adapters.modbus.sunspec import discover
from support.device_files import OverModbus, over_mqtt
from support.sites import at

SUNSPEC_DUMPS = ["fimer-pvs", "sma-sb36-day", "sma-sb36-night", "der-emulator"]
MESSAGES = {
    "shelly-pro3em-em0.json": ("shelly-pro-3em", "x/status/em:0"),
    "shelly-pro3em-emdata0.json": ("shelly-pro-3em", "x/status/emdata:0"),
    "tasmota-sml-1.json": ("tasmota", "x/SENSOR"),
    "tasmota-sml-2.json": ("tasmota", "x/SENSOR"),
    "dsmr5-nl.txt": ("dsmr-p1", "x"),
    "dsmr-fluvius-be.txt": ("dsmr-p1", "x"),
}


@pytest.fixture
def folder(shared):
    return shared / "data/devices"


@pytest.fixture
def expected(folder):
    return json.loads((folder / "expected.json").read_text())


@pytest.fixture
def serve(folder, stack):
    """Serves a dump with pymodbus, and returns the port."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    stack.callback(loop.close)
    stack.callback(thread.join)
    stack.callback(loop.call_soon_threadsafe, loop.stop)

    def run(work):
        return asyncio.run_coroutine_threadsafe(work, loop).result(5)

    async def start(file):
        dump = json.loads((folder / file).read_text())
        words = [int(word, 16) for line in dump["words"] for word in line.split()]
        block = SimData(dump["start"], values=words, datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, [block]), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        stack.callback(lambda: run(server.shutdown()))
        return server.transport.sockets[0].getsockname()[1]

    return lambda file: run(start(file))


def as_quantities(listed):
    return {
        key.replace("net_import", "power"): at(value) if key == "time" else value
        for key, value in listed.items()
    }


def test_no_sample_is_left_out(expected):
    assert set(expected) == {
        *MESSAGES,
        "sdm630.json",
        *map("sunspec-{}.json".format, SUNSPEC_DUMPS),
    }


@pytest.mark.parametrize("file", MESSAGES)
def test_messages(file, folder, expected):
    name, topic = MESSAGES[file]
    values = over_mqtt(name, "x", {topic: (folder / file).read_bytes()})
    given = {key: value for key, value in values.items() if value is not None}
    assert given == pytest.approx(as_quantities(expected[file]), rel=1e-12)


def test_sdm630(serve, expected, stack):
    values = OverModbus(stack, "eastron-sdm630", serve("sdm630.json")).read()
    assert values == pytest.approx(as_quantities(expected["sdm630.json"]))


@pytest.mark.parametrize("dump", SUNSPEC_DUMPS)
def test_sunspec_inverters(dump, serve, expected, stack):
    file = f"sunspec-{dump}.json"
    inverter = OverModbus(stack, "sunspec-inverter", serve(file))
    chain = discover(partial(inverter.client.read, 1, "holding"))
    # The vendors' own models follow those that are listed.
    assert [list(model) for model in chain if model[0] < 65000] == expected[file]["chain"]
    points = {key.split(".")[1]: value for key, value in expected[file]["points"].items()}
    assert inverter.read() == pytest.approx(
        {
            "power_kw": points["W"] and -points["W"] / 1000,
            "export_kwh": points.get("WH", points.get("TotWhInj")) / 1000,
        }
    )


def test_the_emulator_as_a_battery(serve, expected, stack):
    points = expected["sunspec-der-emulator.json"]["points"]
    battery = OverModbus(stack, "sunspec", serve("sunspec-der-emulator.json"))
    assert battery.read() == {"power_kw": -points["701.W"] / 1000, "soc": points["713.SoC"]}
    assert battery.unit.value("WSet") == points["704.WSet"] / 1000
    for name in ("WSetEna", "WSetMod", "WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms"):
        assert battery.unit.value(name) == points[f"704.{name}"]
    battery.send(42.5)
    assert battery.client.read(1, "holding", 40296 + 22, 4) == [1, 1, 0xFFF9, 0x83D8]  # -425,000


@pytest.mark.parametrize("name", ["sunspec", "fronius-gen24"])
def test_an_inverter_that_only_lists_model_124_is_no_battery(name, serve, stack):
    battery = OverModbus(stack, name, serve("sunspec-sma-sb36-day.json"))
    assert battery.read()["soc"] is None
    assert battery.fault.startswith(("The device has none of", "modules reads 6"))
