"""The one answer of `size`, which the terminal, the JSON and the report all give."""

from dataclasses import dataclass
from typing import Literal

from commonwatt.settings.effects.ignored import in_words
from commonwatt_sim.sizing.design import Design
from commonwatt_sim.sizing.replayed import NotReplayed, Replayed
from commonwatt_sim.sizing.sized_connection import BATTERY
from commonwatt_sim.verdict import is_worth_buying


@dataclass(frozen=True, eq=False)
class Tried:
    design: Design
    replay: Replayed | NotReplayed

    @property
    def saving_eur(self) -> float | None:
        return self.replay.saving_eur if isinstance(self.replay, Replayed) else None

    @property
    def loses_on_batteries(self) -> bool:
        loses = isinstance(self.replay, Replayed) and self.replay.batteries_pay is False
        return loses and not self.design.relieved_members


@dataclass(frozen=True, eq=False)
class Verdict:
    kind: Literal["build", "build_plants_only", "build_nothing", "no_advice"]
    answer: str
    advised: Design | None = None
    """None unless something is to be built."""
    saving_eur: float | None = None
    """A year's by the replay, if the advice is followed."""

    @property
    def pays(self) -> bool | None:
        return None if self.saving_eur is None else is_worth_buying(self.saving_eur)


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
        return _nothing(f"No option lowers the yearly cost.{_fixed_costs(design)}")
    if best.loses_on_batteries:
        assert replay.batteries
        lost = money.whole(-replay.batteries.margin_eur)
        why = f"Storage does not pay: with real forecasts, {_storage(design)} would lose {lost} "
        why += "a year after repaying the investment."
        if plants_only and isinstance(plants_only.replay, NotReplayed):
            return no_advice(f"{why} Plants alone were not replayed. {plants_only.replay.why}")
        if not plants_only or not is_worth_buying(saving := plants_only.saving_eur or 0.0):
            return _nothing(why)
        text = f"Build {built(plants_only.design)}, and no battery. That saves "
        text += f"{money.whole(saving)} a year after repaying the investment. {why}"
        return Verdict("build_plants_only", text, plants_only.design, saving)
    saving, needed = replay.saving_eur, design.relieved_members
    if not (is_worth_buying(saving) or needed):
        lost = money.whole(-saving)
        return _nothing(f"In a realistic replay, {built(design)} would lose {lost} a year.")
    text = f"Build {built(design)}. In a realistic replay that {'saves' if saving > 0 else 'costs'}"
    text += f" {money.whole(abs(saving))} a year after repaying the investment."
    if needed:
        names = in_words([f"'{name}'" for name in needed])
        text += f" Storage is needed to keep {names} within the connection's limit"
        text += "." if replay.batteries_pay else ", though it does not pay."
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


def _fixed_costs(design: Design) -> str:
    site = design.inputs.site
    costs = {
        "for any battery": site.economics.fixed_cost_eur,
        "for a battery's own meter": site.sizing.own_meter_eur * design.has_central,
    }
    named = [f"{site.money.whole(eur)} {what}" for what, eur in costs.items() if eur]
    has_any = named and site.sizing.battery
    return f" That counts a fixed cost of {in_words(named)}." if has_any else ""


def _nothing(why: str) -> Verdict:
    return Verdict("build_nothing", f"Build nothing. {why}", saving_eur=0.0)
