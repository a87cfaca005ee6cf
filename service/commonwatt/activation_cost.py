"""Resolve `activation_cost_eur_per_mwh = "auto"`, which takes the simulator's help."""

from importlib.metadata import entry_points

from commonwatt.settings.site import Site


def with_activation_cost(site: Site) -> Site:
    if site.planner.activation_cost_eur_per_mwh != "auto":
        return site
    [plugin] = entry_points(group="commonwatt.activation_cost")
    priced: Site = plugin.load()(site)
    return priced
