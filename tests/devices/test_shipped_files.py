"""Every shipped file, against synthetic samples whose values were worked out by hand."""

import json

import pytest

from commonwatt.adapters.devices.catalogue import shipped, shipped_names
from commonwatt.errors import InputError
from support.device_files import FRONIUS, SUNSPEC, OverModbus, over_mqtt
from support.modbus_server import ModbusServer, sunspec
from support.sites import at


def telegram(*lines):
    body = "\r\n".join(["/XXX5 synthetic", "", *lines, "!"]).encode()
    crc = 0
    for bit in (byte >> n & 1 for byte in body for n in range(8)):
        crc = crc >> 1 ^ (0xA001 if (crc ^ bit) & 1 else 0)
    return body + b"%04X\r\n" % crc


def as_json(**fields):
    return json.dumps(fields).encode()


METER = {"power_kw": -1.5, "import_kwh": 12, "export_kwh": 3}
P1 = telegram(
    "0-0:1.0.0(240701120000S)",
    "1-0:1.8.1(000010.000*kWh)",
    "1-0:1.8.2(000002.000*kWh)",
    "1-0:2.8.1(000001.000*kWh)",
    "1-0:2.8.2(000002.000*kWh)",
    "1-0:1.7.0(00.250*kW)",
    "1-0:2.7.0(01.750*kW)",
)
MESSAGES = {
    "shelly-pro-3em": {
        "x/status/em:0": as_json(total_act_power=-1500),
        "x/status/emdata:0": as_json(total_act=12000, total_act_ret=3000),
    },
    "shelly-3em": {
        f"x/emeter/{phase}/{name}": b"%.1f" % value
        for name, values in [
            ("power", [200, -1800, 100]),
            ("total", [3000, 4000, 5000]),
            ("total_returned", [500, 1000, 1500]),
        ]
        for phase, value in enumerate(values)
    },
    "tasmota": {"x/SENSOR": as_json(SML={"Power_curr": -1500, "Total_in": 12, "Total_out": 3})},
    "dsmr-reader": {
        "x/json": as_json(
            electricity_currently_delivered="0.250",
            electricity_currently_returned="1.750",
            electricity_delivered_1="10.000",
            electricity_delivered_2="2.000",
            electricity_returned_1="1.000",
            electricity_returned_2="2.000",
        )
    },
    "dsmr-p1": {"x": P1},
    "evcc": {"x": b"-1500"},
    "home-assistant": {"x/state": b"-1500.0"},
}
# In single precision, 0x44BB8000 is 1500, 0x459C4000 is 5000 and 0x461C4000 is 10000.
REGISTERS = {
    "sunspec": SUNSPEC,
    "fronius-gen24": FRONIUS,
    "openems": {
        500: [0x6573, 0x7330, *[0] * 14],
        602: 57,
        604: [0xC4BB, 0x8000],
        702: [0xC59C, 0x4000, 0x461C, 0x4000, 0, 0],
    },
    "sma-sunny-island": {
        30775: [-1, -1500],
        30845: [0, 57],
        40149: [0x8000, 0, -1, -1],
        40210: [0, 1079],
        41193: [0, 2506, 0, 600],
    },
    "huawei-smartlogger": {
        40381: [0, 0],
        40392: [1, 4464],
        40398: [1, 34464],
        40490: [0, 40000, 0, 60000],
        40515: 575,
        40737: 4,
    },
    "eastron-sdm630": {52: [0xC4BB, 0x8000, *[0] * 18, 0x4140, 0, 0x4040, 0]},
    "sunspec-meter": sunspec((203, 105, {18: -150, 22: 1, 38: [0, 30], 46: [0, 120], 54: 2})),
    "sunspec-inverter": sunspec((102, 50, {14: [15000, -1], 24: [0, 3000]}), base=50000),
}
SERVED_AS = {
    "sma-sunny-island": {"unit": 3},
    "huawei-smartlogger": {"unit": 0},
    "eastron-sdm630": {"table": "input"},
}
VALUES = {
    "sunspec": {"power_kw": -3, "soc": 0.575},
    "fronius-gen24": {"power_kw": 2.5, "soc": 0.575, "max_charge_kw": 10, "max_discharge_kw": 10},
    "openems": {"power_kw": 1.5, "soc": 0.57, "max_charge_kw": -5, "max_discharge_kw": 10},
    "sma-sunny-island": {"power_kw": 1.5, "soc": 0.57},
    "huawei-smartlogger": {
        "power_kw": -70,
        "soc": 0.575,
        "max_charge_kw": 40,
        "max_discharge_kw": 60,
    },
    "dsmr-p1": METER | {"time": at("2024-07-01T10:00:00Z")},
    "evcc": {"power_kw": -1.5},
    "home-assistant": {"power_kw": -1.5},
    "sunspec-inverter": {"power_kw": -1.5, "export_kwh": 3},
}
# For 5 kW of charging, 1.5 kW of discharging and a time-out of 30 s.
WRITES = {
    "sunspec": {
        "setup": [(40028, [0, 0]), (40032, [1]), (40033, [0, 30]), (40025, [1])],
        "charge": [(40026, [0xFFFF, 0x10000 - 500])],
        "enable": [(40024, [1])],
        "discharge": [(40026, [0, 150])],
        "hold": [(40026, [0, 0])],
        "release": [(40032, [0]), (40024, [0])],
    },
    "fronius-gen24": {
        "setup": [(40017, [30]), (40019, [1])],
        "charge": [(40014, [0x10000 - 5000, 5000])],
        "enable": [(40007, [3])],
        "discharge": [(40014, [1500, 0x10000 - 1500])],
        "hold": [(40014, [0, 0])],
        "release": [(40007, [0]), (40014, [10000, 10000])],
    },
    "openems": {
        "charge": [(706, [0xC59C, 0x4000])],
        "discharge": [(706, [0x44BB, 0x8000])],
        "hold": [(706, [0, 0])],
        "release": [(706, [0, 0])],
    },
    "sma-sunny-island": {
        "setup": [(41193, [0, 2507, 0, 30])],
        "charge": [(40149, [0xFFFF, 0x10000 - 5000, 0, 802])],
        "discharge": [(40149, [0, 1500, 0, 802])],
        "hold": [(40149, [0, 0, 0, 802])],
        "release": [(40151, [0, 803])],
    },
    "huawei-smartlogger": {
        "charge": [(40381, [0xFFFF, 0x10000 - 50])],
        "discharge": [(40381, [0, 15])],
        "hold": [(40381, [0, 0])],
    },
}
BATTERIES = [name for name in shipped_names() if shipped(name).kind == "battery"]


def serve(stack, name, changes=None):
    blocks = REGISTERS[name] | (changes or {})
    return stack.enter_context(ModbusServer(blocks, **SERVED_AS.get(name, {})))


@pytest.mark.parametrize("name", shipped_names())
def test_each_file_reads_its_sample_and_says_where_it_comes_from(name, stack):
    device = shipped(name)
    assert device.sources and device.notes and not device.tried_on_hardware
    if device.mqtt:
        values = over_mqtt(name, "x", MESSAGES[name])
    else:
        server = serve(stack, name)
        values = OverModbus(stack, name, server.port).read()
        assert server.writes == []
    assert values == pytest.approx(VALUES.get(name, METER))


@pytest.mark.parametrize("name", BATTERIES)
def test_each_battery_is_set_up_once_and_then_gets_only_setpoints(name, stack):
    server, writes = serve(stack, name), WRITES[name]
    battery = OverModbus(stack, name, server.port)
    battery.send(5)
    assert server.take_writes() == [
        *writes.get("setup", []),
        *writes["charge"],
        *writes.get("enable", []),
    ]
    battery.send(-1.5)
    battery.client.close()
    battery.send(-1.5)
    battery.exit()
    assert server.take_writes() == 2 * writes["discharge"] + writes["hold"]

    restarted = OverModbus(stack, name, server.port, on_exit="release")
    restarted.send(5)
    restarted.exit()
    assert server.take_writes() == writes["charge"] + writes["hold"] + writes.get("release", [])
    assert (battery.fault, restarted.fault) == (None, None)


@pytest.mark.parametrize(
    ("name", "changes", "said"),
    [
        ("openems", {501: 0x7331}, "component reads 'ess1', and not 'ess0'. Give"),
        ("sma-sunny-island", {40211: 303}, "power_mode reads 303, and not 1079. Set"),
        ("huawei-smartlogger", {40737: 0}, "control_mode reads 0, and not 4. Set"),
        ("fronius-gen24", {40036: 5}, "modules reads 5, and not 4. This"),
        ("sunspec", {40000: 0}, "There is no SunSpec marker"),
        ("sunspec", {40002: 705}, "The device has no SunSpec model 704"),
    ],
)
def test_nothing_is_written_to_a_device_that_does_not_fit(name, changes, said, stack):
    server = serve(stack, name)
    server.words |= changes
    battery = OverModbus(stack, name, server.port)
    battery.send(5)
    assert battery.fault.startswith(said)
    assert server.writes == []


@pytest.mark.parametrize(
    ("name", "model", "power_kw"),
    [
        ("sunspec-meter", (213, 124, {28: [0x44BB, 0x8000]}), 1.5),
        ("sunspec-inverter", (113, 60, {22: [0x44BB, 0x8000]}), -1.5),
    ],
)
def test_float_models_are_read(name, model, power_kw, stack):
    server = stack.enter_context(ModbusServer(sunspec(model, base=0)))
    assert OverModbus(stack, name, server.port).read()["power_kw"] == power_kw


def test_model_802_stands_in_for_713(stack):
    server = stack.enter_context(ModbusServer(sunspec((802, 62, {11: 425, 56: -1}))))
    assert OverModbus(stack, "sunspec", server.port).read()["soc"] == 0.425


def test_a_meter_names_the_models_that_it_found_instead(stack):
    meter = OverModbus(stack, "sunspec-meter", serve(stack, "sunspec-inverter").port)
    meter.read()
    assert meter.fault.endswith("but [102]. Check device and unit_id.")


@pytest.mark.parametrize("state", [b"unavailable", b"unknown"])
def test_a_sensor_without_a_state_has_no_power(state):
    assert over_mqtt("home-assistant", "x", {"x/state": state}) == {"power_kw": None}


def test_a_telegram_in_watts_is_not_taken_for_kilowatts():
    payload = telegram("1-0:1.7.0(000000286*W)", "1-0:2.7.0(000000000*W)")
    assert over_mqtt("dsmr-p1", "x", {"x": payload})["power_kw"] == 0.286


@pytest.mark.parametrize(
    ("payload", "said"), [(P1.replace(b"250", b"950"), "wrong checksum"), (P1[:90], "not a whole")]
)
def test_a_damaged_telegram_is_refused(payload, said):
    with pytest.raises(InputError, match=said):
        over_mqtt("dsmr-p1", "x", {"x": payload})
