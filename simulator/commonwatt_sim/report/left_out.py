"""The settings that a report's figures ignore: in plain words, and by key for those who edit."""

import re
from collections.abc import Iterable, Sequence

from commonwatt.settings.effects.ignored import classify, ignored_settings
from commonwatt.settings.effects.keys import changed_settings, match_length
from commonwatt.settings.site import Site
from commonwatt_sim.replay.optimism import optimistic_settings
from commonwatt_sim.report.page import Part

_KEY = re.compile(r"\b[a-z]+(?:(?:_|\.(?=[a-z]{2}))[a-z]+)+\b")
_UNIT = re.compile(r"_(eur|kwh?|c|seconds|minutes)(_per_\w+)?$")
_WORDS = {"vat": "VAT", "pv": "PV", "soc": "charge", "om": "upkeep", "cer": "CER"}
_NAMES = {
    "economics.battery_eur_per_kwh": "battery price",
    "economics.om_eur_per_kwh_year": "upkeep",
    "economics.om_share_per_year": "upkeep as a share of the price",
}
_SET_BY_LOADING = "storage.directory"
_ONLY_ON_BILLS = {
    "community.costs_eur_per_year": "The community's own running costs are not counted.",
    "tariff.fixed_eur_per_month": "Fixed monthly charges are left out, as no battery changes them.",
}


def left_out_parts(
    sites: Sequence[Site], command: str, caveats: Sequence[str], *, realistic: bool
) -> tuple[list[Part], Part]:
    """The part for a board, if anything is left out, and the one that names the keys.

    `sites` are those that the figures are of. A setting counts as ignored if all ignore it.
    """
    sites = [_with_presets_written_out(site) for site in sites]
    ignored = ignored_settings(sites[0], command, variants=sites, compare=realistic)
    unused = _once(
        setting.key
        for site in sites
        for setting in changed_settings(site)
        if classify(setting.key, command) == "irrelevant" and setting.key != _SET_BY_LOADING
    )
    presets = [preset for site in sites if (preset := site.sharing_preset)]
    doubts = _once(f"Not confirmed: {text}" for preset in presets for text in preset.unconfirmed)
    points = [
        *(
            f"These figures ignore {', '.join(_once(map(plain_name, each.paths)))}, because "
            f"{_KEY.sub(lambda key: plain_name(key[0]), each.rule.cause)}."
            for each in ignored
        ),
        *(
            text
            for key, text in _ONLY_ON_BILLS.items()
            if any(match_length(key, k) for k in unused)
        ),
        *filter(None, map(_without_keys, [*caveats, *doubts])),
    ]
    facts = [
        *(
            ("Optimistic", text)
            for text in _once(
                f"{', '.join(keys)}: {words}."
                for site in sites
                for words, keys in optimistic_settings(site).items()
            )
        ),
        *(
            ("Ignored", f"{', '.join(_once(map(_unnumbered, paths)))}: {rule.cause}. {rule.remedy}")
            for paths, rule in ignored
        ),
        *([("For other commands", ", ".join(unused))] if unused else []),
        *(("Note", text) for text in [*caveats, *doubts] if _without_keys(text) != text),
    ]
    text = ["A preset's keys count as the site's own." if facts else "No setting is ignored."]
    return (
        [Part("What the figures leave out", points=points)] if points else [],
        Part("For those who edit the site file", text=text, facts=facts),
    )


def _with_presets_written_out(site: Site) -> Site:
    tables: dict[str, object] = {}
    if site.tariff and (site.tariff.preset or site.sharing_preset):
        first = site.tariff_periods()[0]
        keys = first.model_fields_set - site.tariff.model_fields_set
        tables["tariff"] = site.tariff.model_copy(update={key: getattr(first, key) for key in keys})
    if site.sharing_preset:
        tables["sharing"] = site.sharing_terms
    return site.model_copy(update=tables)


def _unnumbered(path: str) -> str:
    """Of a thousand members, the key is named once."""
    return re.sub(r"^members\.\d+\.", "members.", path)


def plain_name(key: str) -> str:
    """`tariff.import_eur_per_mwh` reads "import (tariff)"."""
    if key in _NAMES:
        return _NAMES[key]
    *tables, last = key.split(".")
    unit = _UNIT.search(last)
    words = [_WORDS.get(word, word) for word in _UNIT.sub("", last).split("_")]
    name = " ".join([*words, *["rate"] * bool(unit and unit[2])])
    return f"{name} ({tables[0].replace('_', ' ')})" if tables else name


def _without_keys(text: str) -> str:
    """Only the sentences that name no key and no command."""
    sentences = re.split(r"(?<=\.) ", text.replace("`settle`", "the monthly settlement"))
    return " ".join(each for each in sentences if not _KEY.search(each))


def _once(items: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(items))
