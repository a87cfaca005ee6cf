"""The languages say the same things."""

from string import Formatter

import pytest

from commonwatt.words import LANGUAGES, own_words, words


@pytest.mark.parametrize("language", LANGUAGES[1:])
def test_every_language_has_the_same_keys_and_blanks(language):
    def shape(language):
        return {
            (table, key): sorted(part[1:3] for part in Formatter().parse(text) if part[1])
            for table, texts in own_words(language).items()
            for key, text in texts.items()
        }

    assert shape(language) == shape("en")


def test_english_stands_in_for_a_missing_key(monkeypatch):
    tables = {
        "en": {"a": {"x": "one", "y": "two"}, "b": {"z": "three"}},
        "de": {"a": {"x": "eins"}},
    }
    monkeypatch.setattr("commonwatt.words.own_words", tables.get)
    assert words.__wrapped__("de") == {"a": {"x": "eins", "y": "two"}, "b": {"z": "three"}}
