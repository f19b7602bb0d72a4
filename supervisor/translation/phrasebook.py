"""Translates a finished English text by finding the templates that it was made from.

An entry is one sentence or clause, without its full stop. In its English, `{0}` stands for any
text, `{0:n}` for a number and `{0:id}` for one name, such as `T1.DO`. What stood there is
translated in turn, unless the translation says `{0:verbatim}`, as it does for users' names and
comments. Entries without words, such as `{0}, {1}` and `{0}.`, say how the language joins clauses.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

LONGEST_TEXT = 4000
MOST_STEPS = 6000  # for one sentence; an ordinary one takes a few hundred
_LONGEST_SENTENCE = 600
_DEEPEST = 24

HOLE = re.compile(r"\{(\d+)(?::(\w+))?\}")
_FITS = {
    "n": re.compile(r" *[-+]?(\d[\d,]*(\.\d+)?(e[-+]?\d+)?|nan|inf)%?"),
    "id": re.compile(r"\S*[^\sa-z]\S*(?<![,:;])"),
}
_WORD = re.compile(r"[a-z]+")
_LETTER = re.compile(r"[A-Za-z]")
_PROSE = re.compile(r"(?<![\w./-])(?!min\b|kg\b|ms\b)[a-z]{2,}(?![\w/])", re.ASCII)
# A user's comment stands last, and may hold anything.
_BREAK = re.compile(r'".*"$|\(.*\)$|"[^"]*"|\([^()]*\)|(?<=\.)( +)')
_NAME_WORD = re.compile(r"[A-Z][a-z]+|[A-Z]+(?![a-z])\d*|\d+")


def sentences(text: str) -> list[str]:
    """Each with its full stop. Quotations and brackets are not split."""
    found, start = [], 0
    for match in _BREAK.finditer(text):
        if match[1]:
            found.append(text[start : match.start()])
            start = match.end()
    return [*found, text[start:]]


def in_words(name: str) -> str:
    """A declared name as a label: `AdjustmentNH4` is "Adjustment NH4"."""
    words = _NAME_WORD.findall(name)
    if "".join(words) != name:
        return name
    words[1:] = [word.lower() if word[1:].islower() else word for word in words[1:]]
    return " ".join("pH" if word.lower() == "ph" else word for word in words)


def _is_torn(text: str) -> bool:
    """Whether it starts or ends inside brackets or a quotation."""
    closes_first = ")" in text.partition("(")[0]
    return closes_first or text.count("(") != text.count(")") or text.count('"') % 2 == 1


class _Wording(NamedTuple):
    """One way to translate a text. The best leaves the fewest letters in English."""

    letters_left: int
    text: str

    @classmethod
    def unchanged(cls, text: str) -> "_Wording":
        return cls(len(_LETTER.findall(text)), text)


class _Template:
    """An entry with holes."""

    def __init__(self, english: str, translated: str) -> None:
        parts = HOLE.split(english)
        self.literals, self.holes, self.kinds = parts[::3], parts[1::3], parts[2::3]
        self.translated = translated
        self.verbatim = {hole for hole, kind in HOLE.findall(translated) if kind == "verbatim"}
        fixed = " ".join(self.literals)
        self.words = _WORD.findall(fixed.lower())
        self.rank = not re.search("[:;]", fixed), -len(fixed)
        # A template such as "{0} and {1}" also fits sentences that were never made from it.
        self.loose = len(self.words) < 2 and not re.search(r"[,:;(]", fixed)

    def fillings(self, text: str) -> Iterator[tuple[str, ...] | None]:
        """Each way in which the holes could make `text`, and None for each dead end."""
        first = self.literals[0]
        opens = text[: len(first)] in (first, first[:1].swapcase() + first[1:])
        if opens and text.endswith(self.literals[-1]):
            yield from self._fill(text[len(first) : len(text) - len(self.literals[-1])], 0)

    def _fill(self, text: str, hole: int) -> Iterator[tuple[str, ...] | None]:
        fits = _FITS.get(self.kinds[hole])
        if hole == len(self.holes) - 1:
            yield (text,) if not fits or fits.fullmatch(text) else None
            return
        literal = self.literals[hole + 1]
        at = text.find(literal)
        while at >= 0:
            yield None
            if not fits or fits.fullmatch(text, 0, at):
                for rest in self._fill(text[at + len(literal) :], hole + 1):
                    yield rest and (text[:at], *rest)
            at = text.find(literal, at + 1)


class Phrasebook:
    """One language's entries, indexed for matching."""

    def __init__(self, entries: Mapping[str, str]) -> None:
        self._stop = entries.get("{0}.", "{0}.").removeprefix("{0}")
        self._space = "" if self._stop == "。" else " "
        self._fixed = {key: text for key, text in entries.items() if not HOLE.search(key)}
        templates = [_Template(*each) for each in entries.items() if HOLE.search(each[0])]
        uses = Counter(word for template in templates for word in template.words)
        self._by_rarest_word: dict[str, list[_Template]] = {}
        for template in templates:
            rarest = min(template.words, key=uses.__getitem__, default="")
            self._by_rarest_word.setdefault(rarest, []).append(template)
        self._sentence = lru_cache(maxsize=2048)(self._translate_sentence)

    def translate(self, text: str) -> str:
        if len(text) > LONGEST_TEXT:
            return text
        return "\n".join(self._line(line) for line in text.split("\n"))

    def _line(self, line: str) -> str:
        waiting, said = sentences(line), ""
        while waiting:
            english = waiting.pop(0)
            wording = self._sentence(english)
            if waiting and _PROSE.search(self._sentence(waiting[0]).text + " " + wording.text):
                # The full stop may be part of a name, as in "No. 2 blower".
                joined = self._sentence(f"{english} {waiting[0]}")
                apart = wording.letters_left + self._sentence(waiting[0]).letters_left
                if joined.letters_left < apart:
                    wording = joined
                    waiting.pop(0)
            said += wording.text
            if waiting:
                said += " " if wording.text == english else self._space
        return said

    def _translate_sentence(self, sentence: str) -> _Wording:
        clause = sentence.removesuffix(".")
        if len(clause) <= _LONGEST_SENTENCE:
            found = _Search(self).best(clause, 0)
            if found.text != clause:
                return found._replace(text=found.text + self._stop * (clause != sentence))
        return _Wording.unchanged(sentence)

    def fixed(self, text: str) -> str | None:
        """The entry without holes, whatever the case of its first letter, or a name's label."""
        spellings = text, text[:1].swapcase() + text[1:], in_words(text)
        return next((self._fixed[each] for each in spellings if each in self._fixed), None)

    def candidates(self, text: str) -> list[_Template]:
        """The templates that might fit, the likeliest first.

        A colon or semicolon parts whole clauses, so it comes before any template that lacks one.
        """
        words = dict.fromkeys([*_WORD.findall(text.lower()), ""])
        found = [each for word in words for each in self._by_rarest_word.get(word, ())]
        found = [each for each in found if all(word in words for word in each.words)]
        return sorted(found, key=lambda each: each.rank)


class _Search:
    """Looks for the best wording of one sentence, in a bounded number of steps."""

    def __init__(self, book: Phrasebook) -> None:
        self._book = book
        self._known: dict[str, _Wording] = {}
        self._steps = 0

    def best(self, text: str, depth: int) -> _Wording:
        if text not in self._known:
            self._known[text] = _Wording.unchanged(text)
            if (fixed := self._book.fixed(text)) is not None:
                self._known[text] = _Wording(0, fixed)
            elif self._known[text].letters_left and depth < _DEEPEST:
                self._try_templates(text, depth)
        return self._known[text]

    def _try_templates(self, text: str, depth: int) -> None:
        for template in self._book.candidates(text):
            for filling in template.fillings(text):
                self._steps += 1
                if self._steps > MOST_STEPS or not self._known[text].letters_left:
                    return
                found = filling and self._worded(template, filling, depth)
                if found and found.letters_left < self._known[text].letters_left:
                    self._known[text] = found

    def _worded(self, template: _Template, filling: tuple[str, ...], depth: int) -> _Wording | None:
        parts = {}
        for hole, text in zip(template.holes, filling, strict=True):
            if hole in template.verbatim:
                parts[hole] = _Wording.unchanged(text)
            elif _is_torn(text):
                return None
            else:
                parts[hole] = self.best(text, depth + 1)
                if template.loose and _PROSE.search(parts[hole].text):
                    return None
        text = HOLE.sub(lambda hole: parts[hole[1]].text, template.translated)
        return _Wording(sum(part.letters_left for part in parts.values()), text)
