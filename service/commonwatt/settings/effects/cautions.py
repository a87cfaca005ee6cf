"""Settings that take effect, but perhaps not as the user expects."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from commonwatt.settings.effects.countries import foreign_settings
from commonwatt.settings.effects.implausible import implausible_values
from commonwatt.settings.money import DAY_AHEAD_CLOSING_HOUR
from commonwatt.settings.reserve import CLOSING_HOUR
from commonwatt.settings.sharing_presets import italian_premium
from commonwatt.settings.site import Site


def cautions(site: Site) -> Iterator[str]:
    yield from implausible_values(site)
    yield from foreign_settings(site)
    yield from _about_markets(site)
    yield from _about_fixed_shares(site)
    timeout = site.mqtt.telemetry_timeout_seconds
    for number, meter in enumerate(site.meters):
        if meter.period_seconds and meter.period_seconds >= timeout:
            yield (
                f"meters.{number}.period_seconds is not below mqtt.telemetry_timeout_seconds, so "
                f"that meter counts as silent after {timeout:g} s. Raise the time-out."
            )
    incentive = site.incentive
    if incentive.plant_is_too_large:
        yield (
            f"incentive.plant_kw is above {italian_premium().most_kw:,g} kW, so the plant gets no "
            "premium. Shared energy earns only the valorisation."
        )
    elif (
        incentive.scheme == "italy_cer"
        and incentive.capital_grant
        and "grant_exempt_share" not in incentive.model_fields_set
    ):
        yield (
            "incentive.capital_grant cuts the premium on all shared energy, but what households, "
            "local authorities and non-profit bodies draw may be spared. Set "
            "incentive.grant_exempt_share to their share, or to 0."
        )


def _about_fixed_shares(site: Site) -> Iterator[str]:
    terms, battery = site.sharing_terms, site.combined
    if terms.rule != "fixed" or not site.has_members:
        return
    if None in site.pools() and not (battery.share or terms.then_pro_rata):
        yield (
            "The battery's own meter has no share, so it charges only from the grid. Set "
            "battery.share, or sharing.then_pro_rata = true."
        )
    if site.community.key == "shapley":
        yield (
            "The key `shapley` weighs members by what they would add to sharing pro rata, since "
            "a smaller group has no fixed shares. The benefit that it divides is the true one."
        )


def _about_markets(site: Site) -> Iterator[str]:
    if site.market.bids and not site.inputs.imbalance_price:
        yield (
            "market.bids has no inputs.imbalance_price, so energy beyond the schedule is booked "
            "at the day-ahead price."
        )
    if site.market.bids and site.market.gate_hour >= site.replay.prices_published_hour:
        yield (
            "market.gate_hour is not before replay.prices_published_hour, so the schedule is "
            "fixed on prices that a bidder cannot know."
        )
    if site.market.bids:
        yield from _late_gate(site, "market", site.market.gate_hour, DAY_AHEAD_CLOSING_HOUR)
    if site.reserve:
        yield from _late_gate(site, "reserve", site.reserve.gate_hour, CLOSING_HOUR)
    if site.reserve and site.controller.dialect != "native":
        yield (
            f"The '{site.controller.dialect}' dialect writes no reserve to the battery. Whatever "
            "answers the frequency must read reserve_kw from the setpoint topic or from the API."
        )


def _late_gate(site: Site, section: str, gate_hour: int, closing_hour: int) -> Iterator[str]:
    """A gate stays open for an hour. Outside Europe the auction's own hour is not known."""
    if site.site.timezone.startswith("Europe/"):
        closing = datetime(2026, 1, 15, closing_hour, tzinfo=ZoneInfo("Europe/Brussels"))
        closing_hour = closing.astimezone(site.zone).hour
    if gate_hour >= closing_hour:
        yield (
            f"{section}.gate_hour is {gate_hour}, but the European auction closes at "
            f"{closing_hour:02}:00, so the bid may come too late. Set it to {closing_hour - 1} or "
            "earlier, unless your aggregator takes later bids."
        )
