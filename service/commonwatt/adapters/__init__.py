"""The outside world: MQTT, InfluxDB, the journal, files and feeds."""
