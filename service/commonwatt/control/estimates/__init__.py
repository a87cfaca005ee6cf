"""What the battery really holds and does, as far as its readings show."""
