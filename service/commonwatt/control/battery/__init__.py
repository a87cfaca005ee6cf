"""One battery: its readings, what they show, its health and its orders."""
