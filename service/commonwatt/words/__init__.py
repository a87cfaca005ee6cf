"""What reasons and alarms mean, for people. Each language has a folder, with a file per subject."""

import tomllib
from functools import cache
from importlib.resources import files

LANGUAGES = ("en", "it", "de")


@cache
def words(language: str = "en") -> dict[str, dict[str, str]]:
    """A language's tables, with English for any key that it lacks."""
    own = own_words(language)
    return {name: table | own.get(name, {}) for name, table in own_words("en").items()}


def own_words(language: str) -> dict[str, dict[str, str]]:
    """The tables of all of a language's files, joined by their names."""
    tables: dict[str, dict[str, str]] = {}
    for file in sorted(files(__name__).joinpath(language).iterdir(), key=lambda one: one.name):
        if file.name.endswith(".toml"):
            for name, table in tomllib.loads(file.read_text("utf-8")).items():
                tables.setdefault(name, {}).update(table)
    return tables
