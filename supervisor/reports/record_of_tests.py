"""The record of effluent tests: when and where each sample was taken, by whom, and what it held."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from supervisor.model.names import matches
from supervisor.model.results import Entry
from supervisor.reports.effluent import bands_of, discharge_limits, is_within, value_of
from supervisor.reports.forms import Cell, Form, headings, limit_text
from supervisor.reports.period import Records
from supervisor.reports.wording import ReportWording

_TAGS_A_SHEET = 10


class RecordOfTests:
    """A sheet for each sampling place. Unless `named`, it has no names and no notes."""

    def __init__(self, records: Records, words: ReportWording, named: bool) -> None:
        self._config, self._words, self._named = records.config, words, named
        self._limits = discharge_limits(records.config)
        tags = list(filter(records.by_hand, records.config.tags))
        found = records.archive.standing(None, *words.period.span)
        # A tag that was renamed or removed keeps its results. Checks of analysers are left out.
        tags += [name for name in found if not name.endswith(".Lab")]
        self._entries = {name: found[name] for name in tags if found.get(name)}

    def forms(self) -> Iterator[Form]:
        places: dict[str, list[str]] = {}
        for name in self._entries:
            places.setdefault(self._place(name), []).append(name)
        for place, tags in places.items():
            for at in range(0, len(tags), _TAGS_A_SHEET):
                yield self._form(place, tags[at : at + _TAGS_A_SHEET])

    def _place(self, name: str) -> str:
        for place, patterns in self._config.reports.sampling_places.items():
            if matches(name, *patterns):
                return place
        return self._words.t("Outfall") if name in self._limits else ""

    def _form(self, place: str, tags: Sequence[str]) -> Form:
        words, t = self._words, self._words.t
        points = words.catalog.points
        titles = [words.heading(points[name]) if name in points else name for name in tags]
        units = [(points.get(name) or self._entries[name][-1]).units for name in tags]
        bands = (bands_of(self._limits[n], words.period) if n in self._limits else [] for n in tags)
        limits = [limit_text(each, words) for each in bands]
        left = t("Sampling date"), t("Sampling time"), t("Sampling place")
        right = t("Sampled by"), t("Analysed by"), t("Remarks")
        head = [headings(*left, *titles, *right)]
        for label, texts in ((t("Units"), map(words.units, units)), (t("Limit"), limits)):
            head.append([Cell(label, "heading", across=3), *headings(*texts, "", "", "")])
        entries = sorted((each for name in tags for each in self._entries[name]), key=_sample)
        rows = [self._row(place, tags, list(sample)) for _, sample in groupby(entries, _sample)]
        said = "A blank time means that only the day is known. Red marks a result beyond its limit."
        notes = [t(said)]
        if not self._named:
            notes.append(t("Names and notes are shown after a login, and by `nitropilot report`."))
        widths = [12, 9, 14, *[10.0] * len(tags), 13, 13, max(22, 90 - 10 * len(tags))]
        return Form(t("Record of effluent tests"), head, rows, widths, notes, one_page=False)

    def _row(self, place: str, tags: Sequence[str], sample: list[Entry]) -> list[Cell]:
        taken = self._words.period.local(sample[0].result.sampled_utc_s)
        cells = dict.fromkeys(tags, Cell())
        for entry in sample:
            value, limits = value_of(entry.result), self._limits.get(entry.tag)
            beyond = limits and is_within(limits, value, taken.date()) is False
            cells[entry.tag] = Cell(value, "beyond" if beyond else "plain", ".10g")
        texts = [("", "", ""), *((e.sampler, e.analyst, e.note) for e in sample if self._named)]
        if any(cell.style == "beyond" for cell in cells.values()):
            texts.insert(0, ("", "", self._words.t("Exceeded")))
        joined = (", ".join(filter(None, dict.fromkeys(each))) for each in zip(*texts, strict=True))
        return [
            Cell(taken, shown_as="%Y-%m-%d"),
            Cell() if sample[0].result.day_only else Cell(taken, shown_as="%H:%M"),
            Cell(place, "text"),
            *cells.values(),
            *(Cell(each, "text") for each in joined),
        ]


def _sample(entry: Entry) -> tuple[float, bool]:
    return entry.result.sampled_utc_s, entry.result.day_only
