"""Each meter's link to the grid: its limits, its dates of membership and what it pays."""
