"""The simulated battery and meter as SunSpec devices on Modbus TCP."""
