"""Modbus TCP: registers, SunSpec discovery, and one thread for each connection."""
