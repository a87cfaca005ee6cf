-- A synthetic journal of format 1.
PRAGMA application_id = 1129791828;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE cycles (
        id INTEGER PRIMARY KEY, time REAL, depth REAL, mean_soc REAL, count REAL);
INSERT INTO "cycles" VALUES(1,1685583000.0,8.99999999999999689137e-02,5.44999999999999928945e-01,0.5);
INSERT INTO "cycles" VALUES(2,1685583900.0,8.99999999999999689137e-02,5.44999999999999928945e-01,0.5);
CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL, kind TEXT, json TEXT NOT NULL);
INSERT INTO "events" VALUES(1,1685583900.0,'order','{"via":"command line"}');
CREATE TABLE ledger (time INTEGER PRIMARY KEY, step_seconds INTEGER, json TEXT NOT NULL);
INSERT INTO "ledger" VALUES(1685577600,3600,'{"price_eur_per_mwh":100.0,"pv_kwh":0.0,"load_kwh":0.0,"surplus_kwh":0.0,"need_kwh":0.0,"charged_kwh":9.999999999999996,"discharged_kwh":0.0,"planned_kwh":9.999999999999996,"soc":0.59,"arbitrage_eur":-0.9999999999999997,"incentive_eur":0.0,"activation_penalty_eur":0.0,"shared_by_battery_kwh":0.0,"discharged_into_surplus_kwh":0.0}');
CREATE TABLE members (time INTEGER PRIMARY KEY, step_seconds INTEGER, json TEXT NOT NULL);
INSERT INTO "members" VALUES(1685577600,3600,'{"a":[1.5,0.25]}');
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, line TEXT NOT NULL);
INSERT INTO "outbox" VALUES(1,'battery,site=test power_kw=0,setpoint_kw=0,soc=0.5 1685577600000000000');
INSERT INTO "outbox" VALUES(2,'battery,site=test power_kw=0,setpoint_kw=0,soc=0.59 1685581200000000000');
INSERT INTO "outbox" VALUES(3,'battery,site=test power_kw=0,setpoint_kw=0,soc=0.5 1685583000000000000');
INSERT INTO "outbox" VALUES(4,'battery,site=test power_kw=0,setpoint_kw=0,soc=0.59 1685583900000000000');
INSERT INTO "outbox" VALUES(5,'rainflow_cycle,site=test count=0.5,depth=0.08999999999999997,mean_soc=0.5449999999999999 1685583000000000001');
INSERT INTO "outbox" VALUES(6,'rainflow_cycle,site=test count=0.5,depth=0.08999999999999997,mean_soc=0.5449999999999999 1685583900000000002');
INSERT INTO "outbox" VALUES(7,'plan,site=test end_soc=0,objective_eur=5.9,power_kw=0,steps=2 1685583900000000000');
INSERT INTO "outbox" VALUES(8,'ageing,site=test capacity_kwh=100,equivalent_full_cycles=0.13499999999999995,soh=0.999996625 1685583900000000000');
CREATE TABLE refused (id INTEGER PRIMARY KEY, line TEXT NOT NULL, reason TEXT);
CREATE TABLE samples (
        name TEXT, time INTEGER, step_seconds INTEGER, value REAL,
        PRIMARY KEY (time, name)) WITHOUT ROWID;
CREATE TABLE state (key TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID;
INSERT INTO "state" VALUES('manager','{"health":{"residue":[0.5,0.59],"closed_wear":0.08999999999999997,"updates":0.0,"correction":0.0,"installed_at":1685577600.0,"capacity_share":1.0},"ledger":{"open_steps":[[1685581200.0,9.999999999999996,8.999999999999996,1.0,0.59]],"totals":{"charged_kwh":9.999999999999996,"discharged_kwh":0.0,"planned_kwh":9.999999999999996,"arbitrage_eur":-0.9999999999999997,"incentive_eur":0.0,"activation_penalty_eur":0.0,"shared_by_battery_kwh":0.0,"discharged_into_surplus_kwh":0.0}},"battery":{"time":1685583900.0,"soc":0.59,"power_kw":0.0,"max_charge_kw":null,"max_discharge_kw":null},"override":{"power_kw":-5.0,"until":1685584500.0,"issued_at":1685583900.0},"setpoint":{"id":1,"power_kw":0.0,"issued_at":1685583900.0,"valid_until":1685583930.0,"reason":"plan"},"plan":{"start":1685583900.0,"step_seconds":3600,"capacity_kwh":100.0,"schedule":[[0.0,-59.0],[59.0,0.0]],"objective_eur":5.9,"solver":"exact","provisional":false}}');
CREATE TABLE telemetry (
        id INTEGER PRIMARY KEY, time REAL, soc REAL, power_kw REAL, setpoint_kw REAL);
INSERT INTO "telemetry" VALUES(1,1685577600.0,0.5,0.0,0.0);
INSERT INTO "telemetry" VALUES(2,1685581200.0,0.59,0.0,0.0);
INSERT INTO "telemetry" VALUES(3,1685583000.0,0.5,0.0,0.0);
INSERT INTO "telemetry" VALUES(4,1685583900.0,0.59,0.0,0.0);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('outbox',8);
COMMIT;
