"""What reasons and alarms mean, for people. One file per language."""

import tomllib
from functools import cache
from importlib.resources import files

LANGUAGES = ("en", "it")


@cache
def words(language: str = "en") -> dict[str, dict[str, str]]:
    return tomllib.loads(files(__name__).joinpath(f"{language}.toml").read_text("utf-8"))
