"""Where plans or bills cannot follow the site's rules. Commands and reports say so."""

from collections.abc import Iterator

from commonwatt.conditions import Conditions
from commonwatt.settings.site import Site
from commonwatt.settings.tariff import Slot, Tariff


def caveats(site: Site, conditions: Conditions) -> Iterator[str]:
    """`conditions` are in the planner's steps."""
    tariffs, step = site.tariffs_in_use(), site.planner.step_minutes
    files = conditions.files_seconds and conditions.files_seconds // 60
    interval = min(terms.interval_minutes or files or step for terms in tariffs)
    if site.has_battery and interval < step:
        yield (
            f"Plans are made in steps of {step} minutes, and the meters bill every {interval}. So "
            "`settle` may pay the battery less or more than plans and replays count. To plan as "
            f"finely, set planner.step_minutes = {interval}."
        )
    asked = min(interval, site.sharing_terms.interval_minutes or interval)
    if files and asked < files:
        yield (
            f"The members' files have steps of {files} minutes, but the site asks for intervals of "
            f"{asked}. Energy is taken as even within a step, which overstates what is shared."
        )
    elif asked < interval:
        yield (
            f"sharing.interval_minutes is {asked}, but the meters' interval is {interval} minutes, "
            "so energy is shared within that. Set tariff.interval_minutes."
        )
    if any(_changes_within(terms, terms.interval_minutes or files or step) for terms in tariffs):
        yield (
            "A rate changes inside a meter's interval, and that interval is billed at the rate of "
            "its start. Give finer files, or set tariff.interval_minutes."
        )
    if site.has_battery and any(terms.export_cap != "none" for terms in tariffs):
        yield (
            "Plans and replays value every export at its price, also in a month whose cap is "
            "reached. Only `settle` applies the cap."
        )


def _changes_within(terms: Tariff, minutes: int) -> bool:
    slots = (slot for _, rate in terms if isinstance(rate, list) for slot in rate)
    spans = (span for slot in slots if isinstance(slot, Slot) for span in slot.hours or [])
    return any(60 * hour % minutes for span in spans for hour in span)
