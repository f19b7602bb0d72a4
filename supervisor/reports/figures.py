"""The numbers of a report, for the page and the workbook alike."""

from supervisor.model.catalog import PLANT, DataType, Group, Point
from supervisor.model.names import matches
from supervisor.reports.benefit import AirFigures, metered_units, plant_total
from supervisor.reports.columns import ReportColumn, amounts, levels, mean, ratio
from supervisor.reports.effluent import EffluentFigures
from supervisor.reports.happenings import Happenings
from supervisor.reports.period import Records, ReportPeriod

_COUNTED_BY_THE_METER = ("aeration_hours", "blower_starts")
_ENDINGS = {"_percent": "%", "_kg_d": "kg/d", "_days": "d", "_hours": "h"}
# Any other key is shown as it is spelt.
_LABELS = {
    "aeration_hours": "Aeration hours",
    "load_kg_d": "Nitrogen load",
    "removal_percent": "Nitrogen removal",
}


def label_and_units(key: str) -> tuple[str, str]:
    """For a key of `Declaration.report`."""
    ending = next((each for each in _ENDINGS if key.endswith(each)), "")
    label = _LABELS.get(key) or key.removesuffix(ending).replace("_", " ").capitalize()
    return label, _ENDINGS.get(ending, "")


class ReportFigures:
    """Reads a period's history once. `leading` holds the columns that an owner asks for."""

    def __init__(self, records: Records, period: ReportPeriod) -> None:
        self.archive, self.config, self.catalog = records
        self.period, self.by_hand, self._records = period, records.by_hand, records
        self.happenings = Happenings(records, period)
        self.effluent = EffluentFigures(records, period)
        self.before, metered = self.effluent.before(), metered_units(self.catalog)
        self.air = [AirFigures(records, unit, period.row_edges_s, period.now_s) for unit in metered]
        self.benefits = [each.benefit() for each in self.air]
        aeration = [column for each in self.air for column in each.columns()]
        if len(self.air) > 1:
            self.benefits.append(plant_total(self.benefits))
            aeration += self._plant_energy(aeration)
        self.leading = [*self.effluent.columns, *aeration]
        self.of_units = {
            owner.id: [
                self._figure(owner.id, key, how)
                for key, how in owner.report.items()
                if not (key in _COUNTED_BY_THE_METER and owner.id in metered)
            ]
            for owner in self.catalog.owners.values()
            if owner.report
        }

    def _plant_energy(self, columns: list[ReportColumn]) -> list[ReportColumn]:
        """The sum of each column in kWh that every unit has."""
        found = []
        for label in dict.fromkeys(each.label for each in columns if each.units == "kWh"):
            parts = [each for each in columns if each.label == label]
            if len(parts) == len(self.air):
                cells = list(map(sum, zip(*(each.cells for each in parts), strict=True)))
                column = amounts(PLANT, label, "kWh", cells, on_form=True)
                average, summed = (sum(each.closing[at] for each in parts) for at in (2, 3))
                found.append(column._replace(mean=average, total=summed))
        return found

    def _figure(self, unit: str, key: str, how: str) -> tuple[ReportColumn, float, str]:
        """The column of a unit's decisions, what they come to in all, and how that is reckoned."""
        rows = self.happenings.tallies[unit, key]
        label, units = label_and_units(key)

        def over(some: slice) -> float:
            count, above, below = map(sum, zip(*rows[some], strict=True))
            if "/" in how:
                return ratio(above, below) * (100 if units == "%" else 1)
            return ratio(above, count) if how == "mean" or not count else above

        cells, value = [over(slice(at, at + 1)) for at in range(len(rows))], over(slice(None))
        column = ReportColumn(unit, label, units, cells, mean(cells), on_form="/" in how)
        column = column._replace(total=value) if how == "sum" else column._replace(mean=value)
        self.leading.append(column)
        count = round(sum(row[0] for row in rows))
        basis = f"ratio of the period's totals, from {count} records"
        if "/" not in how:
            basis = f"mean of {count} records" if how == "mean" else f"sum of {count} records"
        return column, value, basis if count else "none recorded"

    def listed_points(self) -> list[Point]:
        """What a workbook lists after the leading columns."""
        points, limited = self.catalog.points, self.effluent.compliance
        numbers = (p for p in points.values() if p.recorded and p.type is not DataType.TEXT)
        usable = [point for point in numbers if point.id not in limited]
        if (patterns := self.config.reports.columns) is not None:
            named = (p.id for one in patterns for p in usable if matches(p.id, one))
            return [points[name] for name in dict.fromkeys(named)]
        bound = {tag for owner in self.catalog.owners.values() for tag in owner.roles.values()}
        return [
            point
            for point in usable
            if point.group is Group.MEASUREMENTS
            and point.type is DataType.FLOAT
            and not point.parent
            and (point.units or point.id in bound or self.by_hand(point.id))
        ]

    def measured(self, point: Point) -> ReportColumn:
        if point.id in self.effluent.results:
            return self.effluent.column(point)
        rows = self._records.buckets(point.id, self.period.row_edges_s)
        return levels(point, [row.mean for row in rows])
