"""The section that describes a study."""

from typing import Any

from pydantic import Field

from commonwatt.settings.base import Section


class Study(Section):
    """For `commonwatt study`. See [studies](study.md)."""

    years: int = Field(20, ge=1, le=100)
    """The length of each lifetime."""
    vary: dict[str, Any] = Field({})
    """Each key of the site file to vary, with a list of values or `"from:to:step"`."""
    scenarios: dict[str, dict[str, Any]] = Field({})
    """Named tables of settings. Each is run with every combination of `vary`."""
    scale_with_size: bool = False
    """Whether the battery's power limits and standby grow and shrink with each size tried."""
    realistic: bool = True
    """Whether each scenario's best design is also run with realistic foresight."""
