"""Puts the product's English texts into an operator's language.

Controllers, alarms and the journal speak English. The page, reports, messages and the OPC UA server
translate the finished text as they show it, so each reader can have a language of their own, and
events stored long ago are translated too. `tools/catalogue.py` renews the catalogues.
"""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Literal, get_args

from supervisor.translation.phrasebook import Phrasebook

Language = Literal["en", "ja"]
LANGUAGES: tuple[Language, ...] = get_args(Language)
PAGE = "page"  # the gettext context of the texts that the page's scripts fill in themselves
_JAPANESE_UNITS = {"min": "分", "d": "日", "JPY": "円"}


class Verbatim(str):
    """A user's own text, such as a tag's description, which `translate` leaves as it is."""


class Units(str):
    """Units of measure or a currency's code, which `translate` writes in the reader's way."""


def translate(text: str, language: str) -> str:
    """`text` in `language`. What the catalogue does not know stays English."""
    if isinstance(text, Units):
        return translate_units(text, language)
    if language == "en" or isinstance(text, Verbatim):
        return text
    return phrasebook(language).translate(text)


def translate_units(units: str, language: str) -> str:
    """Units of measure or a currency's code, as a reader of `language` writes them."""
    if language == "ja":
        units = re.sub("[A-Za-z]+", lambda word: _JAPANESE_UNITS.get(word[0], word[0]), units)
    return _with_powers(units)


def _with_powers(text: str) -> str:
    return re.sub(r"\bm([23])\b", lambda unit: "m²" if unit[1] == "2" else "m³", text, flags=re.A)


def choose_language(locales: Iterable[str | None], default: Language) -> Language:
    """The first of a reader's locales, such as "ja-JP", that there is a language for."""
    asked = ((locale or "").replace("_", "-").partition("-")[0].lower() for locale in locales)
    return next((ours for code in asked for ours in LANGUAGES if ours == code), default)


def catalogue_path(language: str) -> Path:
    return Path(__file__).with_name(f"{language}.po")


@cache
def phrasebook(language: str) -> Phrasebook:
    """Read at the first use, so that a plant in English never loads Babel."""
    return Phrasebook(entries(language))


def entries(language: str, context: str | None = None) -> dict[str, str]:
    """The catalogue's translated entries of one context, by their English."""
    return {} if language == "en" else _read(language).get(context, {})


@cache
def _read(language: str) -> dict[str | None, dict[str, str]]:
    from babel.messages.pofile import read_po

    found: dict[str | None, dict[str, str]] = {}
    with catalogue_path(language).open("rb") as file:
        for message in read_po(file, ignore_obsolete=True):
            if message.id and message.string and not message.fuzzy:
                text = _with_powers(str(message.string))
                found.setdefault(message.context, {})[str(message.id)] = text
    return found
