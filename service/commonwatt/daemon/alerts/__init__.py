"""Messages that tell the operator of lasting alarms, and the ping to an outside monitor."""
