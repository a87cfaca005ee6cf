"""Warnings of rules and amounts that belong to another country, currency or time."""

import logging
from collections.abc import Callable, Iterator
from datetime import datetime

from commonwatt.settings.sharing_presets import sharing_preset
from commonwatt.settings.site import Site

log = logging.getLogger(__name__)


def foreign_settings(site: Site) -> Iterator[str]:
    yield from _about_the_preset(site)
    yield from _about_the_incentive(site)
    if site.site.currency != "EUR":
        yield from _defaults_in_euros(site)


def preset_out_of_date(site: Site, first: float, last: float) -> Iterator[str]:
    """A warning, if the time from `first` to `last` is not all within the preset's dates."""
    if not (preset := site.sharing_preset):
        return
    begins, ends = (datetime.fromtimestamp(int(time), site.zone).date() for time in (first, last))
    if not preset.covers(begins, ends):
        until = f" to {preset.valid_until}" if preset.valid_until else ""
        yield (
            f"{_named(site)} holds from {preset.valid_from}{until}, but is used from {begins} to "
            f"{ends}. Check the rules of that time, and set those that differ under [sharing]."
        )


def warn_if_preset_out_of_date(site: Site, first: float, last: float) -> None:
    for warning in preset_out_of_date(site, first, last):
        log.warning("%s", warning)


def too_many_for_rounds(site: Site, count_members: Callable[[], int]) -> Iterator[str]:
    """Counting may read a file, so it waits until it is needed."""
    preset, terms = site.sharing_preset, site.sharing_terms
    most = preset.most_meters_for_rounds if preset else None
    if not most or terms.rule != "fixed" or terms.rounds == 1:
        return
    if (meters := count_members() + (None in site.pools())) > most:
        yield (
            f"{_named(site)} allows several rounds only for up to {most} meters, and the site "
            f"has {meters:,}. Set sharing.rounds = 1."
        )


def _named(site: Site) -> str:
    return f'sharing.preset = "{site.sharing_terms.preset}"'


def _about_the_preset(site: Site) -> Iterator[str]:
    if not (preset := site.sharing_preset):
        return
    if site.country not in (None, preset.country):
        yield (
            f"{_named(site)} has the rules of {preset.country}, but the site is in {site.country}. "
            "Choose another preset, or correct site.country or site.timezone."
        )
    if site.site.currency != preset.currency:
        yield (
            f"{_named(site)} is for bills in {preset.currency}, but the site's amounts are in "
            f'{site.site.currency}. Set site.currency = "{preset.currency}", and give them in that.'
        )
    if preset.tariff.get("sharing") == "netted" and not site.is_netted:
        yield (
            f"{_named(site)} takes shared energy off the supplier's bill, but this site's sharing "
            'is virtual. Give it a [tariff] with sharing = "netted".'
        )
    if preset.premium and "scheme" not in site.incentive.model_fields_set:
        yield (
            f"{_named(site)} does not choose the incentive. For that of the decree, set "
            'incentive.scheme = "italy_cer". To keep one rate, set it to "flat".'
        )


def _about_the_incentive(site: Site) -> Iterator[str]:
    """Where neither the zone nor a preset tells the country, nothing is known to be wrong."""
    incentive, italy, preset = site.paid_incentive, sharing_preset("italy"), site.sharing_preset
    country = site.country or (preset and preset.country)
    if not incentive.pays or not (site.has_generation or site.meters):
        return
    if country not in (None, italy.country):
        misfit = f"the site is in {country}"
    elif site.site.currency != italy.currency:
        misfit = f"the site's amounts are in {site.site.currency}"
    else:
        return
    if incentive.scheme == "italy_cer":
        yield (
            f'incentive.scheme = "italy_cer" pays Italy\'s premium in euros, but {misfit}. Set it '
            'to "flat", with your own incentive.eur_per_mwh.'
        )
    elif "eur_per_mwh" not in incentive.model_fields_set:
        yield (
            f"Shared energy earns the default incentive, Italy's {incentive.eur_per_mwh:g} "
            f"EUR/MWh, but {misfit}. Set incentive.eur_per_mwh to your own rate, or to 0."
        )


def _defaults_in_euros(site: Site) -> Iterator[str]:
    currency = site.site.currency
    for table, key in (
        ("economics", "battery_eur_per_kwh"),
        ("planner", "activation_cost_eur_per_mwh"),
    ):
        if site.has_battery and key not in (section := getattr(site, table)).model_fields_set:
            yield (
                f"{table}.{key} is {getattr(section, key):g} by default, which is meant in euros "
                f"and is taken as {currency}. Set it in {currency}."
            )
    tariffs = {"tariff": site.tariff} | {f"tariffs.{n}": t for n, t in site.tariffs.items()}
    for table, tariff in tariffs.items():
        if tariff and tariff.preset:
            yield (
                f'{table}.preset = "{tariff.preset}" has prices in euros, which are taken as '
                f"{currency}. Remove it, and give your own prices."
            )
