"""Prices and weather over HTTP, and series pushed over MQTT."""
