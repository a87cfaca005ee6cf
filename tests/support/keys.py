"""Which field of the settings a dotted key names, and which fields a command reads."""

import re
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

from commonwatt import Site
from commonwatt.settings.base import Section
from commonwatt.settings.effects import cautions
from commonwatt.settings.effects.implausible import implausible_values
from commonwatt.settings.explain import sections_in


def key_of(path):
    """Without the numbers of list entries, and the names of tariffs."""
    return re.sub(r"\.\d+|(?<=^tariffs)\.\w+", "", path)


@cache
def _declared(model, name):
    return next(base for base in model.__mro__ if name in base.__annotations__), name


@cache
def field_of(key):
    """The class that declares the key, and its name there."""
    *parents, name = key.split(".")
    model = Site
    for parent in parents:
        model = next(sections_in(model.model_fields[parent].annotation))
    return _declared(model, name)


@contextmanager
def recording_reads():
    """Yields a function that says whether a key was read, other than to validate the site."""
    read = set()

    def get(section, name):
        if name in type(section).__pydantic_fields__:
            read.add(_declared(type(section), name))
        return object.__getattribute__(section, name)

    def unseen(validate):
        def validate_unseen(*arguments, **options):
            before = set(read)
            result = validate(*arguments, **options)
            read.intersection_update(before)
            return result

        return validate_unseen

    with (
        patch.object(Section, "__getattribute__", get),
        patch.object(Site, "model_validate", unseen(Site.model_validate)),
        patch.object(cautions, "implausible_values", unseen(lambda s: [*implausible_values(s)])),
    ):
        yield lambda key: field_of(key) in read
