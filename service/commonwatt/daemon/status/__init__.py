"""The `state` document, made from the manager's status."""
