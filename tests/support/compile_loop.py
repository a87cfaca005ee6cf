"""Put the studies' loop into numba's cache."""

from commonwatt.series.history import load_history
from commonwatt_sim import example_site
from commonwatt_sim.replay.compiled import compiled_lifetime

site = example_site()
assert compiled_lifetime(site, load_history(site), 1)
