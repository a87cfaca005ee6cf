import pytest

from commonwatt.adapters.devices.catalogue import find_device
from commonwatt.errors import InputError

SOUND = """\
title = "Mine"
kind = "battery"
[modbus]
[points]
level = { address = 1, type = "u16", unit = "%" }
power = { address = 2, type = "i32", unit = "W" }
order = { address = 4, type = "i16", unit = "kW" }
[read]
soc = "level"
power_kw = "-power"
[write]
heartbeat = [{ points = "order", values = "power_kw" }]
"""


def load(folder, text):
    (folder / "mine.toml").write_text(text)
    return find_device("mine.toml", folder)


def test_a_file_of_ones_own_loads(tmp_path):
    assert load(tmp_path, SOUND).title == "Mine"


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"Mine"', "Mine", "not valid TOML"),
        ('title = "Mine"', "", "title: is required. Add it to the device file."),
        ("[modbus]", "", "give either [modbus] or [mqtt]"),
        ("[modbus]", "[mqtt]", "points.level: address is for the other transport"),
        ("address = 1", "adress = 1", "points.level.adress: unknown key. Did you mean 'address'?"),
        ("address = 1, ", "", "points.level needs address and type"),
        ("address = 2", "address = 65535", "points.power must fit in one request"),
        ("address = 2", "address = 2, scale_factor = 127", "points.power must fit in one request"),
        ("address = 2", "address = 2, scale = 0", "points.power: scale cannot be 0"),
        ("address = 2", "address = 2, scale = nan", "points.power.scale"),
        ("address = 2", 'address = 2, expect = "4"', "points.power: expect must be"),
        ("address = 2", "address = 2, write_only = true", "cannot be read"),
        ("address = 4", 'address = 4, table = "input"', "needs a number with a holding register"),
        ('"i32"', '"int32"', "points.power.type: 'int32': must be 'u16'"),
        ('"i32"', '"text"', "points.power is used in a formula, but is text"),
        ('"-power"', '"-powr"', "'powr' is no point. Did you mean 'power'?"),
        ('"-power"', '"power / 1000"', "read.power_kw.0: 'power / 1000': not a sum"),
        ('soc = "level"', "", "a battery needs read.soc"),
        ('"battery"', '"meter"', "nothing is written to it"),
        ('"power_kw" }', '["power_kw", 1] }', "needs one value for each point"),
        ('"power_kw" }', '"power_kw", when = "charging" }', "has nothing for discharging"),
        ('"order", values = "power_kw"', '["order", "level"], values = [1, 2]', "do not adjoin"),
        (
            "[write]",
            '[write]\nsetup = [{ points = "order", values = 0, when = "idle" }]',
            "when is for write.heartbeat only",
        ),
    ],
)
def test_a_mistake_is_named_with_its_file(old, new, said, tmp_path):
    with pytest.raises(InputError) as raised:
        load(tmp_path, SOUND.replace(old, new))
    assert str(raised.value).startswith(str(tmp_path / "mine.toml"))
    assert said in str(raised.value)


@pytest.mark.parametrize(
    ("name", "said"), [("sunspek", "Did you mean 'sunspec'"), ("gone.toml", "No such file")]
)
def test_a_wrong_name_is_explained(name, said, tmp_path):
    with pytest.raises(InputError, match=said):
        find_device(name, tmp_path)
