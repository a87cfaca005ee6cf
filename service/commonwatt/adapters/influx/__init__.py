"""The connection to InfluxDB, and what is written there."""
