"""MQTT subscriptions and feed polling, on their own threads."""
