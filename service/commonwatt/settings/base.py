"""What every section of the site file shares."""

import re
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from commonwatt.errors import suggest


def topic_safe(name: str, advice: str = "") -> str:
    """Ids become parts of MQTT topics."""
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,64}", name):
        raise ValueError(f"use 1 to 64 letters, digits, '-' or '_'{advice}")
    return name


class Section(BaseModel):
    """A table of the site file. Each key's docstring becomes its line in the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_true_as_one(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and info.field_name:
            expected = cls.model_fields[info.field_name].annotation
            if expected not in (bool, bool | None):
                raise ValueError("true and false are not values for this key")
        return value


def given_or(setting: float | None, default: float) -> float:
    """Unlike `or`, this keeps a setting of 0."""
    return float(default if setting is None else setting)


def _beside_site_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / Path(str(path).replace("\\", "/")).expanduser()


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        zones = sorted(available_timezones())
        raise ValueError(f"not a time zone. {suggest(name, zones)}") from None
    return name


SitePath = Annotated[Path, AfterValidator(_beside_site_file)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Positive = Annotated[float, Field(gt=0, le=1e9)]
NotNegative = Annotated[float, Field(ge=0, le=1e9)]
Port = Annotated[int, Field(ge=1, le=65535)]
