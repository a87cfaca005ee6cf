"""The one answer of `size`, which the terminal, the JSON and the report all give."""

from dataclasses import dataclass
from typing import Literal

from commonwatt.settings.effects.ignored import in_words
from commonwatt_sim.economics import capital_recovery_factor
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.replayed import NotReplayed, Replayed
from commonwatt_sim.sizing.sized_connection import BATTERY


@dataclass(frozen=True, eq=False)
class Tried:
    design: Design
    replay: Replayed | NotReplayed

    @property
    def saving_eur(self) -> float | None:
        return self.replay.saving_eur if isinstance(self.replay, Replayed) else None

    @property
    def saving_at_offered_life_eur(self) -> float | None:
        """With batteries repaid as in the model, and so to be held against the model's bound."""
        site, replay = self.design.inputs.site, self.replay
        if not (isinstance(replay, Replayed) and replay.batteries and site.sizing.battery):
            return None
        offer, kwh = site.sizing.battery, float(self.design.sizes[:, BATTERY].sum())
        recovery = capital_recovery_factor(site.economics.discount_rate, offer.life_years)
        annuity_eur = offer.eur_per_kwh * kwh * recovery + self.design.fixed_eur
        return replay.saving_eur + replay.batteries.annuity_eur - annuity_eur

    @property
    def loses_on_batteries(self) -> bool:
        balance = self.replay.batteries if isinstance(self.replay, Replayed) else None
        return bool(balance and balance.margin_eur <= 0 and not self.design.relieved_members)


@dataclass(frozen=True, eq=False)
class Verdict:
    kind: Literal["build", "build_plants_only", "build_nothing", "no_advice"]
    answer: str
    advised: Design | None = None
    """None unless something is to be built."""
    saving_eur: float | None = None
    """A year's by the replay, if the advice is followed."""


def is_unproven(design: Design, *, timed_out: bool) -> bool:
    """Whether the search was cut off before it had anything to go on."""
    has_found = design.sizes.any() or design.is_within(design.inputs.site.sizing.gap)
    return timed_out and (design.bound_eur is None or not has_found)


def no_advice(why: str) -> Verdict:
    return Verdict("no_advice", f"No advice. {why}")


def judge(best: Tried, plants_only: Tried | None) -> Verdict:
    """`plants_only` is what is left to build where the best design's batteries do not pay."""
    design, replay, money = best.design, best.replay, best.design.inputs.site.money
    if isinstance(replay, NotReplayed):
        return no_advice(f"The design was not replayed, so its saving is unknown. {replay.why}")
    if not design.sizes.any():
        fixed_eur = design.inputs.fixed_cost_eur(own_meter=design.has_central)
        has_fixed = fixed_eur and design.inputs.site.sizing.battery
        after = f", with a battery's fixed cost of {money.whole(fixed_eur)}" if has_fixed else ""
        return _nothing(f"No option lowers the yearly cost{after}.")
    if best.loses_on_batteries:
        assert replay.batteries
        lost = money.whole(-replay.batteries.margin_eur)
        why = f"Storage does not pay: with real forecasts, {_storage(design)} would lose {lost} "
        why += "a year after repaying the investment."
        if plants_only and isinstance(plants_only.replay, NotReplayed):
            return no_advice(f"{why} Plants alone were not replayed. {plants_only.replay.why}")
        if not plants_only or (saving := plants_only.saving_eur or 0.0) <= 0:
            return _nothing(why)
        text = f"Build {built(plants_only.design)}, and no battery. That saves "
        text += f"{money.whole(saving)} a year after repaying the investment. {why}"
        return Verdict("build_plants_only", text, plants_only.design, saving)
    saving, needed = replay.saving_eur, design.relieved_members
    if saving <= 0 and not needed:
        lost = money.whole(-saving)
        return _nothing(f"In a realistic replay, {built(design)} would lose {lost} a year.")
    text = f"Build {built(design)}. In a realistic replay that {'saves' if saving > 0 else 'costs'}"
    text += f" {money.whole(abs(saving))} a year after repaying the investment."
    if needed:
        names = in_words([f"'{name}'" for name in needed])
        text += f" Storage is needed to keep {names} within the connection's limit"
        pays = replay.batteries and replay.batteries.margin_eur > 0
        text += "." if pays else ", though it does not pay."
    return Verdict("build" if design.has_battery else "build_plants_only", text, design, saving)


def built(design: Design) -> str:
    pv_kw, wind_kw, _ = design.sizes.sum(axis=0)
    parts = [f"{kw:,.1f} kW of {name}" for kw, name in ((pv_kw, "PV"), (wind_kw, "wind")) if kw]
    if design.has_battery:
        parts.append(_storage(design))
    return in_words(parts)


def _storage(design: Design) -> str:
    sizes = design.sizes[:, BATTERY]
    hosts = [meter.connection.id for meter, kwh in zip(design.meters, sizes, strict=True) if kwh]
    if len(hosts) > 1:
        return f"{sizes.sum():,.1f} kWh of batteries at members' meters"
    where = "on its own meter" if design.has_central else f"behind the meter of '{hosts[0]}'"
    return f"a battery of {sizes.sum():,.1f} kWh {where}"


def _nothing(why: str) -> Verdict:
    return Verdict("build_nothing", f"Build nothing. {why}", saving_eur=0.0)
