"""Energy management for a community battery.

The names in `__all__` are public. Every submodule is internal and may change.
"""

from typing import TYPE_CHECKING

from commonwatt.errors import InputError, PlanningError
from commonwatt.lazy import lazy_attributes

if TYPE_CHECKING:
    from commonwatt.api import plan
    from commonwatt.settings.loading import load_site
    from commonwatt.settings.site import Site

__all__ = ["InputError", "PlanningError", "Site", "load_site", "plan"]

__getattr__ = lazy_attributes(
    __name__, Site="settings.site", load_site="settings.loading", plan="api"
)
