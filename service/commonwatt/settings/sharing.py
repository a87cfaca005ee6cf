"""The section that says who gets whose kWh, and at what price."""

from datetime import date
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from commonwatt.settings.base import Section, given_or
from commonwatt.settings.sharing_presets import overlaid, sharing_preset
from commonwatt.settings.tariff import Amount, Interval

Factor = Annotated[float, Field(ge=0, le=10)]


class FeeFactors(Section):
    """A shared kWh pays each fee times its factor."""

    transmission: Factor = 1
    """Of `tariff.transmission_eur_per_mwh`."""
    distribution: Factor = 1
    """Of `tariff.distribution_eur_per_mwh`."""
    tax: Factor = 1
    """Of `tariff.tax_eur_per_mwh`."""


class PriceChange(Section):
    """Later prices. One that is left out keeps its value."""

    valid_from: date
    """The first day."""
    buyer_eur_per_mwh: Amount | None = None
    """Replaces that of `[sharing]`."""
    seller_eur_per_mwh: Amount | None = None
    """Replaces that of `[sharing]`."""


class Sharing(Section):
    """Optional: the community's [sharing rule](sharing.md)."""

    preset: str | None = None
    """The name of a [country's rules](countries.md), such as `austria-local`. Other keys here and
    in `[tariff]` replace the preset's."""
    rule: Literal["pro_rata", "fixed"] = "pro_rata"
    """`pro_rata` divides the supply by each meter's draw, and `fixed` by each member's `share`."""
    rounds: int = Field(1, ge=1, le=20)
    """For `fixed`: rounds of offers. Each offers what is not yet taken."""
    then_pro_rata: bool = False
    """For `fixed`: whether one pro-rata round follows."""
    round_down_kwh: float = Field(0, ge=0, le=1)
    """For `fixed`: each offer is rounded down to a multiple of this."""
    leftover: Literal["producer", "consumer"] = "producer"
    """Who exports the energy that was offered and not taken."""
    buyer_eur_per_mwh: Amount | None = None
    """What a buyer pays the community, before VAT. By default halfway between the import and
    export prices of `[tariff]`."""
    seller_eur_per_mwh: Amount | None = None
    """What the community pays a seller. By default that halfway price, with VAT."""
    fee_factors: FeeFactors = FeeFactors()
    interval_minutes: Interval | None = None
    """The interval within which energy is shared. By default the tariff's, or 60 if that is
    virtual."""
    changes: list[PriceChange] = Field([], max_length=100)
    """Later prices."""

    @field_validator("preset")
    @classmethod
    def _is_shipped(cls, name: str | None) -> str | None:
        if name is not None:
            sharing_preset(name)
        return name

    @model_validator(mode="after")
    def _changes_follow_on(self) -> Self:
        starts = [change.valid_from for change in self.changes]
        if starts != sorted(set(starts)):
            raise ValueError("changes must be in rising order of valid_from")
        for key in ("buyer_eur_per_mwh", "seller_eur_per_mwh"):
            is_changed = any(getattr(change, key) is not None for change in self.changes)
            if is_changed and getattr(self, key) is None:
                raise ValueError(f"changes has {key}, so give the earlier {key} here too")
        return self

    def prices(self, key: Literal["buyer_eur_per_mwh", "seller_eur_per_mwh"]) -> list[float]:
        """The first price and that after each change, or none if no price is agreed."""
        if (first := getattr(self, key)) is None:
            return []
        prices = [first]
        for change in self.changes:
            prices.append(given_or(getattr(change, key), prices[-1]))
        return prices

    def with_preset(self) -> "Sharing":
        if self.preset is None:
            return self
        own = self.model_dump(exclude_unset=True)
        return Sharing(**overlaid(sharing_preset(self.preset).sharing, own))


class Split(Section):
    """For the key `split`: the parts of the community's cash. They add up to 1."""

    producers: float = Field(0, ge=0, le=1)
    """Divided by the shared energy that each member gave."""
    consumers: float = Field(0, ge=0, le=1)
    """Divided by the shared energy that each member took."""
    fund: float = Field(0, ge=0, le=1)
    """Kept by the community."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if abs((total := self.producers + self.consumers + self.fund) - 1) > 1e-6:
            raise ValueError(f"producers, consumers and fund must add up to 1, not {total:g}")
        return self
