"""Facts about a site that decide whether a key can take effect."""

from dataclasses import dataclass
from functools import cached_property

from commonwatt.settings.site import Site
from commonwatt.settings.tariff import Slot, Tariff, Terms

FEES = ("transmission_eur_per_mwh", "distribution_eur_per_mwh", "tax_eur_per_mwh")
RATES = ("import_eur_per_mwh", "export_eur_per_mwh", *FEES, "capacity_eur_per_kw_month")


@dataclass(frozen=True)
class Use:
    """A site, as one command uses it."""

    site: Site
    also_realistic: bool
    """Whether the command adds a realistic replay, whatever `replay.foresight` says."""

    @cached_property
    def periods(self) -> list[Tariff]:
        return self.site.tariffs_in_use()

    @cached_property
    def named_tariffs(self) -> list[Terms]:
        """The tables of `[tariffs]` that members name, and their later terms."""
        named = {member.tariff for member in self.site.members}
        tables = [table for name, table in self.site.tariffs.items() if name in named]
        return [*tables, *(change for table in tables for change in table.changes)]

    def has_slots(self, terms: Tariff) -> bool:
        return bool(terms.blocks) or any(isinstance(getattr(terms, key), list) for key in RATES)

    def shared_energy_pays(self, fee: str) -> bool:
        return any(
            getattr(terms, f"{fee}_eur_per_mwh") and fee not in terms.shared_exempt_from
            for terms in self.periods
        )

    def tariff_has(self, *keys: str) -> bool:
        """Whether any of these terms is not zero or empty, in any period."""
        return any(getattr(terms, key) for terms in self.periods for key in keys)

    @cached_property
    def slots(self) -> list[Slot]:
        rates = (getattr(terms, key) for terms in self.periods for key in RATES)
        return [slot for rate in rates if isinstance(rate, list) for slot in rate]

    @property
    def has_capacity_charge(self) -> bool:
        return self.tariff_has("capacity_eur_per_kw_month")

    @property
    def is_indexed(self) -> bool:
        return any(terms.scheme == "indexed" for terms in self.periods)

    @property
    def is_netted(self) -> bool:
        return self.periods[0].sharing == "netted"

    @property
    def has_own_meter(self) -> bool:
        return None in self.site.pools() or not self.site.has_battery

    @property
    def trades_at_market_price(self) -> bool:
        return self.has_own_meter and not (self.is_netted or self.site.plans_by_meter)

    @property
    def is_exempt_from_fees(self) -> bool:
        is_alone = self.has_own_meter and not self.site.plans_by_meter
        return is_alone and not self.periods[0].battery_pays_network_fees

    @property
    def pays_incentive(self) -> bool:
        return self.site.paid_incentive.pays

    @property
    def replays_forecasts(self) -> bool:
        return self.also_realistic or self.site.replay.foresight == "realistic"

    @property
    def sizes_cases(self) -> bool:
        sizing = self.site.sizing
        wanted = self.has_capacity_charge if sizing.cases is None else sizing.cases
        return wanted and sizing.battery is not None

    @property
    def sizes_central_battery(self) -> bool:
        sizing = self.site.sizing
        return self.sizes_cases or (sizing.battery is not None and sizing.tries_own_meter)
