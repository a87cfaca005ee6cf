"""A column that fits a pattern is read, or refused by name."""

import pytest

from commonwatt import load_site
from commonwatt.errors import InputError
from commonwatt_sim import settle
from support.sites import PLAIN, write_site

TABLE = {"file": "table-*.csv", "unit": "kWh", "load": "{id}_load", "pv": "{id}_pv"}


def write_table(folder, day, columns, units=None):
    """Two days from that day of June. A column is one cell for all hours, or one for each day."""
    lines = [",".join(["time", *columns])]
    if units:
        lines.append(",".join(["", *[units] * len(columns)]))
    for hour in range(48):
        cells = (c[hour // 24] if isinstance(c, tuple) else c for c in columns.values())
        lines.append(
            f"2023-06-{day + hour // 24:02}T{hour % 24:02}:00Z," + ",".join(map(str, cells))
        )
    (folder / f"table-{day}.csv").write_text("\n".join(lines))


def settled(folder, settings=None, table=TABLE):
    keys = {
        "site.timezone": "UTC",
        "tariff.import_eur_per_mwh": 200,
    }
    keys |= {f"member_table.{key}": value for key, value in table.items()}
    if not any(key.startswith("battery") for key in settings or {}):
        keys |= {key: None for key in PLAIN if key.startswith("battery")}
    return settle(load_site(write_site(folder, keys | (settings or {})))).members.set_index("id")


@pytest.mark.parametrize("before", [{}, {"b_load": "no data"}, {"b_load": ""}])
def test_a_member_whose_column_begins_in_a_later_file(tmp_path, before):
    write_table(tmp_path, 1, before | {"a_load": 1, "a_pv": 0})
    write_table(tmp_path, 3, {"a_load": 1, "a_pv": 0, "b_load": 2})
    with pytest.raises(InputError, match="'b_load' covers only a part of the table"):
        settled(tmp_path)
    members = settled(tmp_path, {"members": [{"id": "b", "joins": "2023-06-03"}]})
    assert members.load_kwh.to_dict() == {"a": 96, "b": 96}


def test_pv_that_begins_later(tmp_path):
    write_table(tmp_path, 1, {"a_load": 1, "a_pv": "no data"})
    write_table(tmp_path, 3, {"a_load": 1, "a_pv": ("no data", 2)})
    with pytest.raises(InputError, match=r"'a_pv' covers only .* member_table\.fill"):
        settled(tmp_path)
    assert settled(tmp_path, table=TABLE | {"fill": "zero"}).pv_kwh["a"] == 48


@pytest.mark.parametrize("pattern", ["{id}_load", "{id}"])
@pytest.mark.parametrize("cell", ["", "no data", ("broken", 1)])
def test_a_column_without_numbers_is_refused_by_name(tmp_path, pattern, cell):
    write_table(tmp_path, 1, {"a_load": 1, "b_load": cell})
    with pytest.raises(InputError, match=r"member 'b(_load)?'\.load"):
        settled(tmp_path, table=TABLE | {"load": pattern, "pv": None})


def test_an_empty_column_may_stand_for_no_energy(tmp_path, caplog):
    write_table(tmp_path, 1, {"a_load": 1, "a_pv": ""})
    assert settled(tmp_path, table=TABLE | {"fill": "zero"}).import_kwh["a"] == 48
    assert "'a_pv' has no numbers" in caplog.text


def test_a_row_of_units_in_some_files(tmp_path):
    write_table(tmp_path, 1, {"a_load": 1000, "a_pv": 500, "b_load": 2000}, units="Wh")
    write_table(tmp_path, 3, {"a_load": 1, "a_pv": 0.5, "b_load": 2}, units="kWh")
    members = settled(tmp_path, table=TABLE | {"unit": None})
    assert members[["load_kwh", "pv_kwh"]].to_numpy().tolist() == [[96, 48], [192, 0]]


def test_patterns_for_registers(tmp_path):
    write_table(tmp_path, 1, {"a in": 1, "a out": 2, "b in": 3, "total": 4})
    table = {"file": "table-1.csv", "unit": "kWh", "imported": "{id} in", "exported": "{id} out"}
    members = settled(tmp_path, table=table)
    assert members[["import_kwh", "export_kwh"]].to_numpy().tolist() == [[48, 96], [144, 0]]


def test_a_battery_behind_a_member_of_the_table(tmp_path):
    write_table(tmp_path, 1, {"a_load": 1, "a_pv": (2, 0), "b_load": 0})
    battery = {"battery.behind": "a", "battery.capacity_kwh": 10}
    assert settled(tmp_path, battery).export_kwh["a"] < 24 - 5


@pytest.mark.slow
def test_the_most_members_with_load_and_pv(tmp_path):
    columns = {f"m{n}_{key}": kwh for n in range(2500) for key, kwh in (("load", 2), ("pv", 1))}
    write_table(tmp_path, 1, columns)
    assert settled(tmp_path).import_kwh.tolist() == [48] * 2500
