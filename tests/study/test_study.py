import json
import sqlite3
import sys
import zlib
from contextlib import closing

import pandas as pd
import pytest

import commonwatt_sim
from commonwatt.errors import CheckError
from commonwatt_sim.fingerprint import engine_fingerprint
from commonwatt_sim.studies.store import Store
from support.browser import report_text
from support.cli import background, call, document, refusal
from support.servers import LOOPBACK, free_port, is_listening, wait_for
from support.sites import PAPER_FILE, paper_site, write_series, write_site

pytestmark = pytest.mark.slow

SIZE, PRICE = "battery.capacity_kwh", "economics.battery_eur_per_kwh"
QUICK = ["--years", 3, "--set", "study.realistic=false"]
SWEEP = [
    *QUICK,
    "--vary",
    f"{SIZE}=20:200:20",
    "--vary",
    "planner.activation_cost_eur_per_mwh=10:60:10",
]


def stored(folder):
    if not (folder / "study.sqlite").exists():
        return {}
    with closing(sqlite3.connect(folder / "study.sqlite")) as file:
        is_ready = file.execute("PRAGMA user_version").fetchone()[0]
        return dict(file.execute("SELECT * FROM results")) if is_ready else {}


def test_a_study_and_its_report(tmp_path, capsys):
    name = "<b>=Roof</script>"
    settings = ["--set", f"study.scenarios={{'={name}' = {{inputs.load.scale = 100}}}}"]
    vary = ["--vary", f"{SIZE}=20,60", "--vary", f"{PRICE}=20,4000", "--set", f"site.name={name}"]
    result = document(
        capsys, "study", PAPER_FILE, "--years", 2, *vary, *settings, "--out", tmp_path
    )
    assert len(result["runs"]) == 4
    # Both prices share the two dispatches. The report adds the realistic one and four markets.
    assert len(stored(tmp_path)) == 2 + 2 * 2 + 5
    cheap, dear = result["best"]
    assert (cheap["worth_buying"], cheap["at_edge"]) == (True, ["highest size"])
    assert dear["verdict"].startswith("Buy no battery")

    for foresight, prefix in (("perfect", ""), ("realistic", "realistic_")):
        site = paper_site(cheap["settings"] | {"replay.foresight": foresight})
        alone = commonwatt_sim.backtest(site, years=2).summary()
        assert cheap[f"{prefix}npv_star_eur"] == pytest.approx(alone["npv_star_eur"], abs=0.005)

    assert pd.read_csv(tmp_path / "best.csv")["scenario"][0].startswith("'=<b>")
    text = report_text(tmp_path / "report.html", charts=12)
    assert text.startswith(name)
    assert "pays in 1 of 2 scenarios" in text


def test_the_backtest_report(tmp_path, capsys):
    assert call(capsys, "backtest", PAPER_FILE, "--years", 15, "--out", tmp_path)[0] == 0
    text = report_text(tmp_path / "report.html", charts=9)
    assert "With realistic forecasts, this battery pays. Over 15 years" in text
    assert "goes back out during surplus" in text


def test_changed_data_are_never_served_from_old_results(tmp_path, capsys):
    site = write_site(tmp_path, price=[50, 150] * 12)
    command = ["study", site, *QUICK, "--vary", f"{SIZE}=10", "--out", tmp_path / "out"]
    before = document(capsys, *command)
    write_series(tmp_path / "price.csv", [50, 250] * 12)
    assert document(capsys, *command)["runs"][0]["npv_eur"] > before["runs"][0]["npv_eur"]


def test_a_cent_between_the_sweep_and_the_manager_fails_the_study(tmp_path):
    site = paper_site({"study.years": 1, "study.realistic": False})
    assert commonwatt_sim.study(site, {SIZE: [50]}, folder=tmp_path).runs[SIZE].tolist() == [50]
    with closing(Store(tmp_path)) as store:
        [key] = [key for key in stored(tmp_path) if "weeks" not in store.get(key)]
        result = store.get(key)
        result["lifetime"]["years"][0]["arbitrage_eur"] += 0.01
        store.put(key, result)
    with pytest.raises(CheckError, match=r"differ by 0\.01 EUR"):
        commonwatt_sim.study(site, {SIZE: [50]}, folder=tmp_path)


def test_a_killed_study_resumes_and_a_cluster_agrees(tmp_path, capsys, stack):
    def study(folder, *more):
        return ["study", PAPER_FILE, *SWEEP, "--out", tmp_path / folder, *more]

    local = document(capsys, *study("local"))
    with background(tmp_path / "log", *study("killed")):
        wait_for(lambda: len(stored(tmp_path / "killed")) >= 5)
    assert len(stored(tmp_path / "killed")) < 61
    assert document(capsys, *study("killed")) == local

    def dask(*arguments):
        common = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        command = [sys.executable, "-m", "dask"]
        return stack.enter_context(
            background(tmp_path / "dask", *arguments, *common, command=command, cwd=tmp_path)
        )

    address = f"tcp://{LOOPBACK}:{(port := free_port())}"
    dask("scheduler", "--port", port)
    wait_for(lambda: is_listening(port))
    workers = [dask("worker", address, "--nthreads", 1, "--no-nanny") for _ in range(2)]
    wait_for(lambda: (tmp_path / "dask").read_text().count("Registered to") == 2)
    with background(tmp_path / "log", *study("cluster", "--scheduler", address)) as client:
        wait_for(lambda: len(stored(tmp_path / "cluster")) >= 5)
        workers[0].kill()
        assert len(stored(tmp_path / "cluster")) < 61
        assert client.wait(120) == 0
    assert (tmp_path / "cluster/runs.csv").read_text() == (tmp_path / "local/runs.csv").read_text()


def test_a_store_of_format_1_opens(tmp_path):
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as file, file:
        file.executescript(
            "PRAGMA user_version = 1; CREATE TABLE results (key TEXT PRIMARY KEY, json BLOB)"
        )
        file.execute(
            "INSERT INTO results VALUES ('a', ?)", [zlib.compress(json.dumps({"b": 1}).encode())]
        )
    with closing(Store(tmp_path)) as store:
        assert store.get("a") == {"b": 1}


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("battery.capacty_kwh=1,2", "capacity_kwh"),
        (f"{SIZE}=10:5:1", "from:to:step"),
        (f"{SIZE}=1:1e9:1", "at most"),
        (f"{SIZE}=0:10:5", "greater than 0"),
        (f"{SIZE}=", "missing"),
        (SIZE, "key=a,b"),
    ],
)
def test_a_bad_variation_is_named(tmp_path, capsys, vary, words):
    assert words in refusal(capsys, "study", PAPER_FILE, "--vary", vary, "--out", tmp_path)


def test_results_are_not_reused_once_a_shipped_tariff_changes(tmp_path, monkeypatch):
    preset = tmp_path / "settings/presets/italy-2025.toml"
    preset.parent.mkdir(parents=True)
    monkeypatch.setattr("commonwatt.__file__", str(tmp_path / "__init__.py"))
    names = set()
    for vat in (0.1, 0.22):
        preset.write_text(f"vat = {vat}")
        names.add(engine_fingerprint.__wrapped__())
    assert len(names) == 2
