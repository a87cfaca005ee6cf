"""The storage folder, and the threads that write to the journal and to InfluxDB."""
