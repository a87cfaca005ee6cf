"""From forecasts to a checked plan, and to what is sold ahead."""
