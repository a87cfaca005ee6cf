"""What to do about an alarm, with commands that work on this site."""

from commonwatt.settings.site import Site
from commonwatt.words import LANGUAGES, words
from commonwatt.words.commands import spelt_for


def remedies(code: str, battery: str | None, site: Site) -> dict[str, str]:
    """What to do, by language. A stored alarm that this release does not know has no remedy."""
    if code not in words()["remedies"]:
        return {}
    # Inverters are commissioned along with a battery, and any battery will do.
    battery = battery or next((one.id for one in site.batteries), None)
    return {
        language: spelt_for(words(language)["remedies"][code], site.file, battery)
        for language in LANGUAGES
    }
