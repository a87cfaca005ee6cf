"""A list of columns is added up."""

import tomllib

import pytest

from commonwatt.errors import InputError
from support.cli import document, refusal
from support.reading import inspect, read, write


def hourly(header, *rows):
    return [f"time,{header}", *(f"2025-06-02T{h:02}:00Z,{row}" for h, row in enumerate(rows))]


def test_the_lookalike_with_two_tariffs(shared):
    file, both = (
        shared / "data/lookalikes/two-tariff-columns.csv",
        ["Import T1 kWh", "Import T2 kWh"],
    )
    found = inspect(file, column=both)
    assert (found["sum"], found["notes"]) == (48, [])
    assert "also has 'Import T2 kWh'" in inspect(file, column=both[0])["notes"][0]


def test_each_column_keeps_its_unit(tmp_path):
    file = write(tmp_path, *hourly("a (kWh),b (Wh),c (kWh)", "1,500,9", "2,250,9"))
    assert read(file, column=["a", "b"]).values.tolist() == [1.5, 2.25]


def test_repeated_flags_are_summed_and_their_lines_for_the_site_file_work(tmp_path, capsys):
    file = write(tmp_path, *hourly("a kWh,b kWh,c kWh", "1,10,100", "2,20,200"))
    found = document(capsys, "inspect", file, "--column", "a kWh", "--column", "c kWh")
    assert (found["sum"], found["column"]) == (303, "a kWh + c kWh")
    assert read(**tomllib.loads(found["site_file"])["inputs"]["load"]).values.tolist() == [101, 202]
    assert "twice" in refusal(capsys, "inspect", file, "--column", "a kWh", "--column", "a kWh")


def test_registers_by_row_are_summed(tmp_path):
    registers = [("1.8.1", 1), ("1.8.2", 10), ("2.8.1", 100)]
    rows = [
        f"2025-06-02T0{h}:00Z,{code},{size * h}" for h in (1, 2, 3, 4) for code, size in registers
    ]
    file = write(tmp_path, "time,register,kWh", *rows)
    assert read(file, column=["1.8.1", "1.8.2"]).values.tolist() == [11, 22, 33, 44]
    assert 'column = ["1.8.1", "1.8.2"]' in inspect(file, column="1.8.1")["notes"][0]


def test_counters_are_summed_after_each_is_counted(tmp_path):
    """The first is reset, which their sum would hide."""
    lines = hourly("T1 kWh,T2 kWh", "50,9000", "52,9000", "1,9003", "2,9004")
    series = read(write(tmp_path, *lines), column=["T1 kWh", "T2 kWh"], counter=True)
    assert series.values.tolist() == [2, 4, 2]


def test_a_blank_is_a_gap_in_the_sum_and_is_named(tmp_path):
    file = write(tmp_path, *hourly("a kWh,b kWh", "1,2", "1,", "1,4"))
    found = inspect(file, column=["a kWh", "b kWh"])
    assert (found["sum"], found["missing"]) == (8, 1)
    assert "The sum lacks 1 h" in found["notes"][0]


def test_columns_are_summed_in_each_of_several_files(tmp_path):
    header, *rows = hourly("a kWh,b kWh", "1,10", "2,20", "3,30", "4,40")
    write(tmp_path, header, *rows[:2], name="1.csv")
    write(tmp_path, header, *rows[2:], name="2.csv")
    assert read(tmp_path / "*.csv", column=["a kWh", "b kWh"]).values.tolist() == [11, 22, 33, 44]


@pytest.mark.parametrize(
    ("header", "columns", "message"),
    [
        ("a (EUR/MWh),b (EUR/MWh)", ["a", "b"], "only energy"),
        ("a (kWh),b (kWh)", ["a", "A (kWh)"], "count it double"),
        ("a (kWh),b (kWh)", ["a", "c"], "no column 'c'"),
    ],
)
def test_what_cannot_be_summed(tmp_path, header, columns, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, *hourly(header, "1,2", "3,4")), column=columns)
