-- A journal that commonwatt 0.3.0 wrote, from synthetic data.
PRAGMA application_id = 1129791828;
PRAGMA user_version = 3;
PRAGMA journal_mode = wal;
BEGIN TRANSACTION;
CREATE TABLE corrections (
        id INTEGER PRIMARY KEY, summary TEXT NOT NULL,
        old_rows TEXT NOT NULL, new_rows TEXT NOT NULL);
CREATE TABLE cycles (
        id INTEGER PRIMARY KEY, time REAL, depth REAL, mean_soc REAL, count REAL);
CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL, kind TEXT, json TEXT NOT NULL);
INSERT INTO "events" VALUES(1,1.798168746213107109e+09,'commissioned','{"dialect":"modbus","device":"sunspec","host":"127.0.0.1","device_file":"711f8c7daba777d4c81e2af15c8a7c592f4c37ac3ecf9ef79ae73615fddbfad3"}');
INSERT INTO "events" VALUES(2,1.79816874628265666955e+09,'commissioned','{"dialect":"modbus","device":"sunspec","host":"127.0.0.1","unit_id":2,"device_file":"711f8c7daba777d4c81e2af15c8a7c592f4c37ac3ecf9ef79ae73615fddbfad3","battery":"second"}');
CREATE TABLE ledger (time INTEGER PRIMARY KEY, step_seconds INTEGER, json TEXT NOT NULL);
CREATE TABLE members (time INTEGER PRIMARY KEY, step_seconds INTEGER, json TEXT NOT NULL);
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, line TEXT NOT NULL);
CREATE TABLE refused (id INTEGER PRIMARY KEY, line TEXT NOT NULL, reason TEXT);
CREATE TABLE samples (
        name TEXT, time INTEGER, step_seconds INTEGER, value REAL,
        PRIMARY KEY (time, name)) WITHOUT ROWID;
CREATE TABLE state (key TEXT PRIMARY KEY, json NOT NULL);
INSERT INTO "state" VALUES('commissioned','{"time":1798168746.213107,"wiring":{"dialect":"modbus","device":"sunspec","host":"127.0.0.1","device_file":"711f8c7daba777d4c81e2af15c8a7c592f4c37ac3ecf9ef79ae73615fddbfad3"}}');
INSERT INTO "state" VALUES('commissioned/second','{"time":1798168746.2826567,"wiring":{"dialect":"modbus","device":"sunspec","host":"127.0.0.1","unit_id":2,"device_file":"711f8c7daba777d4c81e2af15c8a7c592f4c37ac3ecf9ef79ae73615fddbfad3"}}');
CREATE TABLE telemetry (
        id INTEGER PRIMARY KEY, time REAL, soc REAL, power_kw REAL, setpoint_kw REAL);
DELETE FROM "sqlite_sequence";
COMMIT;
