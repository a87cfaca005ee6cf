"""The daemon's side of bids and reserve: publishing them, awards and missed gates."""
