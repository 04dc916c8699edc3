"""The columns that found no use. Each must be shown to be harmless, or be listed under `ignore`."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, groupby

import numpy as np

from chainwright.core.errors import InputError
from chainwright.core.experiments import starting_values
from chainwright.core.expressions import substitute, symbol
from chainwright.core.model import Model
from chainwright.core.problem import Period
from chainwright.inputs.own import vocabulary as named
from chainwright.inputs.own.doses import Dose
from chainwright.inputs.own.histories import Histories
from chainwright.inputs.own.model_file import formulas
from chainwright.inputs.own.rows import DataRows
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.subjects import Subjects, keys_of, varies_within
from chainwright.inputs.own.tables import Tables, label_of, listed
from chainwright.inputs.readers import dates, numbers, units
from chainwright.inputs.readers.headings import is_average, is_statistic, key
from chainwright.inputs.readers.lab_table import LabTable
from chainwright.inputs.readers.measurements import text_of
from chainwright.inputs.readers.times import DAY_COLUMNS, Clock

# A column of numbers with more values than this is a measured quantity, and with fewer may be a code.
_MOST_CODES = 4


class _Column:
    def __init__(self, table: LabTable, index: int) -> None:
        self.table, self.index, self.name = table, index, table.headings[index].name
        self.cells = ["" if numbers.is_missing(x) else label_of(text_of(x)) for x in table.column(index)]
        self.labels = [label for label in dict.fromkeys(self.cells) if label]

    @property
    def values(self) -> list[float] | None:
        """The distinct values, if all cells are numbers."""
        found = [next(iter(numbers.readings(label).values()), None) for label in self.labels]
        return None if None in found else list({value for value in found if value is not None})

    def is_among(self, *kinds: named.Kind) -> bool:
        return any(self.name in kind for kind in kinds)

    def error(self, cause: str, advice: str) -> InputError:
        found = f"column '{self.table.title(self.index)}' ({listed(self.labels[:5])})"
        return self.table.header_error(f"{found} {cause}. {advice}; otherwise set `ignore: [{self.name}]`")


def _unused(table: LabTable) -> Iterator[_Column]:
    return (_Column(table, index) for index in table.unused if table.headings[index].text)


def check_names(tables: Tables, spec: OwnProblem, model: Model) -> None:
    """A column that is named like a species holds measurements of it, which need not be fitted."""
    if spec.conditions is not None or not spec.model:
        return
    constants = [name for name in model.initial if name not in {*model.rates, *spec.inputs}]
    for table in tables:
        for column in _unused(table):
            # K is seldom k.
            others = [] if column.name in model.names else [name for name in constants if len(name) > 1]
            alike = (name for name in others if named.are_alike(column.name, name) and not table.has(name))
            same = (name for name in others if key(name) == key(column.name))
            name = column.name if column.name in constants else next(chain(same, alike), None)
            cause = f"is named like the model's {name}, and does not set it"
            if name in spec.set_by_experiments:
                keys = keys_of(table, filter(table.has, ["experiment"]))
                if varies_within(keys, column.cells) and not _is_divided(tables, spec, table):
                    raise column.error(cause, "To let it, take that name out of the experiments' `set`")
            elif name in spec.parameters:
                if len(column.labels) > 1:
                    raise column.error(cause, "To let it, take that name out of `parameters`")
            elif name and name not in spec.set and column.values != [model.initial[name].value]:
                setting = f"conditions: [{name}]" if table.has(name) else f"set: {{{name}: {column.name}}}"
                raise column.error(
                    cause, f"To let it, {'write numbers in it and ' * (not column.values)}set `{setting}`"
                )


def _is_divided(tables: Tables, spec: OwnProblem, table: LabTable) -> bool:
    return any(spec.observations[name].where for name, one in tables.measurements.items() if one is table)


def check_amounts(tables: Tables, model: Model, observed: dict[str, DataRows]) -> None:
    """An amount in a row that measures nothing is a dose, which would be lost beside a table of doses."""
    for table in tables.measured if tables.doses else ():
        name = table.with_unit(named.AMOUNT_COLUMNS)
        if name is None or table is tables.doses or key(name) in map(key, model.initial):
            continue
        column = _Column(table, table.find(name)[0])
        given = {
            row.line for row, cell in zip(table.rows, column.cells, strict=True) if cell not in ("", "0")
        }
        own = [(rows.table, rows.measured) for rows in observed.values() if rows.table]
        lines = (
            t.rows[row].line
            for t, measured in own
            if t.header is table.header
            for row in np.flatnonzero(measured)
        )
        if given and given.isdisjoint(lines):
            raise column.error("seems to hold doses", "If it does, move them to the table of doses")


def check_fillers(histories: Histories, followed: Iterable[str]) -> None:
    """NONMEM's tables fill with 0 the cells that do not apply."""
    table, whole = histories.table, histories.table.whole
    for name in followed:
        if not (table.shared and whole.has(name)) or whole.codes_of(name) is not None:
            continue
        values, rows = whole.numbers(name), list(table.doses)
        if (values == 0).any() and values[rows].all() and not np.nan_to_num(np.delete(values, rows)).any():
            cause = f"column '{name}' has a value beside each dose, and 0 elsewhere. If that only fills"
            advice = f"`missing: {{{name}: [0]}}`; otherwise `missing: {{{name}: []}}`"
            raise whole.header_error(f"{cause} the cells, set {advice}")


def check_days(name: str, rows: DataRows, time_unit: str) -> None:
    """Numbers that are hours of the day are no times, if a column of days stands beside them."""
    table = rows.table
    assert table is not None and rows.runs is not None
    column = table.first_of(DAY_COLUMNS)
    if (
        column is None
        or table.find(column)[0] in table.used
        or not ((rows.times >= 0) & (rows.times <= 24)).all()
    ):
        return
    cells = table.column(table.find(column)[0])
    dated = [min(dates.readings(cell).values(), default=None) for cell in cells]
    days = np.array(
        [
            d.toordinal() if d else numbers.readings(c).get(".", np.nan)
            for d, c in zip(dated, cells, strict=True)
        ]
    )
    lengths = [
        units.DAY / size
        for size in map(units.seconds_in, [time_unit] if time_unit else ["h", "d", "wk"])
        if size
    ]
    by_run: dict[object, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(days)).tolist():
        by_run.setdefault(rows.runs[row], []).append(row)
    if lengths and all(
        any(np.ptp(rows.times[own] / day - days[own]) >= 2 for own in by_run.values()) for day in lengths
    ):
        cause = f"does not keep step with the times of '{name}', which may be hours of the day"
        raise _Column(table, table.find(column)[0]).error(
            cause, "If so, write them as 08:30 and set `origin`"
        )


def check_serial_dates(clock: Clock, spec: OwnProblem, model: Model) -> None:
    """Numbers of days since 1900 serve as times only if the model counts in days, and need not start at 0."""
    in_days = clock.unit == "d" or (clock.unit is None and not spec.doses)
    if not (in_days and (spec.start or not spec.model or (spec.doses and _waits_for_doses(spec, model)))):
        clock.refuse_serials()


def _waits_for_doses(spec: OwnProblem, model: Model) -> bool:
    if spec.experiments or spec.inputs or model.beyond_equations:
        return False
    free = {name: symbol(name) for name in spec.parameters}
    start = starting_values(model, Period(0.0, formulas(spec.set)), free)
    states = {name: start[name] for name in model.rates}
    rates = (substitute(rate, model.resolved_assignments) for rate in model.rates.values())
    return all(substitute(rate, states).equals(0) for rate in rates)


def check_samples(name: str, rows: DataRows, subjects: Subjects, model: Model, spec: OwnProblem) -> None:
    """Rows of which the model predicts the same are replicates, unless a column says that they are not."""
    assert rows.table is not None
    measured = np.flatnonzero(rows.measured)
    lines = {rows.table.rows[row].line: row for row in measured.tolist()}
    rows = rows.select(np.array(list(lines.values()), dtype=int))
    table = rows.table
    assert table is not None
    parts = [rows.times, rows.experiments, *rows.labels.values(), *rows.conditions.values()]
    parts += [*rows.columns.values(), *(part for part in (rows.runs, rows.after) if part is not None)]
    points: dict[object, list[int]] = {}
    for row, point in enumerate(zip(*(part.tolist() for part in parts), strict=True)):
        points.setdefault(point, []).append(row)
    merged = [group for group in points.values() if len(group) > 1]
    individuals = subjects.of(table)
    for index in {*table.unused, *(table.find(column)[0] for column in individuals)}:
        column = _Column(table, index)
        if len(column.labels) < 2 or not table.headings[index].text or column.name in named.REMARK:
            continue
        advice = f"Choose the rows of '{name}' with `where: {{{column.name}: ...}}`"
        kinds = [is_average(label) or key(label).replace(".", "") in ("sd", "sem") for label in column.labels]
        if any(kinds) and not all(map(is_average, column.labels)):
            raise column.error("marks some rows as summaries, which are no replicates", advice)
        if all(map(units.is_unit, column.labels)) and len({*map(key, column.labels)}) > 1:
            if column.name not in named.AMOUNT and not _is_unit_of_another(column, spec, name):
                raise column.error("gives the rows of one observation different units", advice)
        elif "date" in units.words_of(column.name) and rows.runs is None:
            continue  # without doses, it is the day on which a replicate was run
        elif _tells_apart(column, merged, bool(individuals), model) and index not in table.used:
            if named.is_time(column.name):
                advice = "If it is part of the time, write one column of times"
            else:
                advice = (
                    f"If it matters, name it in a formula or under `per`. Or {advice[0].lower()}{advice[1:]}"
                )
            raise column.error(f"tells apart rows of '{name}' that would be merged as replicates", advice)


def _is_unit_of_another(column: _Column, spec: OwnProblem, name: str) -> bool:
    """Whether it holds the unit of a column that is not this observation's, as `B unit` does of B."""
    words = units.words_of(column.name)
    rest = " ".join(word for word in words if word not in ("unit", "units"))
    own = {key(one) for one in (name, "DV", "value", *spec.observations[name].columns)}
    return rest != " ".join(words) and column.table.has(rest) and rest not in own


def _tells_apart(column: _Column, merged: list[list[int]], has_subjects: bool, model: Model) -> bool:
    """Labels of groups come again and again, where another measured quantity has a new value each time."""
    sets = [Counter(filter(None, (column.cells[row] for row in group))) for group in merged]
    differing = [labels for labels in sets if len(labels) > 1]
    if not differing or column.is_among(
        named.REPLICATE, named.SUBJECT, named.CHARACTERISTIC, named.BOOKKEEPING
    ):
        return False
    if column.name in named.TREATMENT or (has_subjects and column.is_among(named.OCCASION, named.VISIT)):
        return True
    words = units.words_of(column.name)
    if (
        column.name in model.rates
        or is_statistic(words[-1] if words else "")
        or 2 * len(differing) < len(sets)
    ):
        return False
    if has_subjects and not any(_same_subject(column, group) for group in merged[:100]):
        return False
    if len(differing) == 1:
        return column.values is None or min(differing[0].values()) > 1
    usual = Counter(frozenset(labels) for labels in differing).most_common(1)[0][1]
    recurring = 2 * len(column.labels) <= sum(labels.total() for labels in differing)
    return 2 * usual > len(differing) or (column.values is None and recurring)


def _same_subject(column: _Column, group: list[int]) -> bool:
    """Whether the column differs between rows of one individual."""
    table = column.table.select(group)
    who = [_Column(table, i).cells for i, one in enumerate(table.headings) if one.name in named.SUBJECT]
    return not who or varies_within(zip(*who, strict=True), (column.cells[row] for row in group))


def check_doses(histories: Histories) -> None:
    table, doses = histories.table, histories.doses_by_subject
    whole = table.whole
    for column in _unused(table.table):
        cells = dict(zip(table.doses, column.cells, strict=True))
        if cause := _describes_dosing(column, histories):
            raise column.error(*cause)
        everywhere, together = _Column(whole, column.index), _at_one_time(doses, cells)
        if _may_describe_doses(column, everywhere, histories):
            advice = f"Say what it holds, as in `doses: {{columns: {{duration: {column.name}}}}}`"
            raise column.error("belongs to the doses, and may say how they were given", advice)
        if column.is_among(named.REMARK) or (named.is_time(column.name) and not together):
            continue
        if len(set(column.cells)) < 2:
            if table.shared and not histories.columns and _labels_groups(column, everywhere):
                advice = f"If it tells subjects apart, set `subject: [{column.name}]`"
                raise everywhere.error("has labels on samples that no dose has", advice)
            continue
        numbers_rows = len(everywhere.labels) == len(whole) and (table.shared or not together)
        if column.is_among(named.BOOKKEEPING) and (numbers_rows or (histories.columns and not together)):
            continue
        if column.is_among(named.AMOUNT, named.ROUTE):
            kinds = [(dose.target, dose.infused) for dose in table.doses.values()]
            if column.name in named.ROUTE and varies_within(kinds, column.cells):
                advice = f"If it is their route, set `doses: {{columns: {{into: {column.name}}}}}` and `into`"
                raise column.error("differs between doses into one species", advice)
            if column.name in named.ROUTE or (histories.columns and column.values is not None):
                continue
            if not varies_within(
                zip(kinds, (d.amount for d in table.doses.values()), strict=True), column.cells
            ):
                continue
        if column.is_among(named.VISIT, named.OCCASION) and not together:
            continue
        on_samples = table.shared and sum(map(bool, everywhere.cells)) > sum(map(bool, column.cells))
        if histories.matching.by_subject and not together:
            is_measured = on_samples and len(everywhere.values or ()) > _MOST_CODES
            if is_measured or column.is_among(named.CHARACTERISTIC, named.REPLICATE):
                continue
        within = any(len({cells[dose.row] for dose in own} - {""}) > 1 for own in doses)
        is_of_subject = on_samples or column.is_among(named.CHARACTERISTIC, named.STUDY, named.SUBJECT)
        if within or not (is_of_subject or column.is_among(named.TREATMENT, named.REPLICATE)):
            subject = ", ".join([*histories.columns, column.name])
            advice = (
                f"If it tells subjects apart, set `subject: [{subject}]`; if it changes a dose, name it in a"
            )
            raise column.error(
                "differs between doses that are treated alike", f"{advice} formula under `doses`"
            )


def _labels_groups(of_doses: _Column, column: _Column) -> bool:
    """Whether it has a label in every row, which comes in blocks, as a subject's would."""
    harmless = named.VISIT, named.OCCASION, named.REPLICATE, named.CHARACTERISTIC, named.AMOUNT, named.ROUTE
    if column.is_among(*harmless) or "" in column.cells or of_doses.labels == ["0"]:
        return False
    shares_doses = column.cells.count(of_doses.labels[0]) > len(of_doses.cells)
    return shares_doses and 1 < len(column.labels) == len(list(groupby(column.cells))) < len(column.cells)


def _at_one_time(doses: Iterable[Collection[Dose]], cells: dict[int, str]) -> bool:
    """Whether it differs between two doses that one subject would get together."""
    return any(varies_within(((d.time, d.target) for d in own), (cells[d.row] for d in own)) for own in doses)


def _describes_dosing(column: _Column, histories: Histories) -> tuple[str, str] | None:
    """A column that says how doses were given matters even if it is the same for all of them."""
    name, values, table = column.name, column.values, histories.table
    is_share = key(name).startswith(("f", "bio")) and name in named.DELAY_OR_SHARE
    if values == [1 if is_share else 0]:
        return None
    if name in named.DELAY_OR_SHARE and values is not None:
        what, setting = ("a bioavailability", "factor") if is_share else ("a lag", "lag")
        return f"looks like {what}", f"If it is one, set `doses: {{{setting}: {name}}}`"
    flows, per = units.split_rate(column.table.headings[column.index].unit)
    has_time = bool(per) and not table.shared and name not in named.CHARACTERISTIC
    is_rate, is_span = has_time and units.is_unit(flows), has_time and not (flows or named.is_time(name))
    is_span |= name in named.SCHEDULE and (values is not None or not _is_written_out(histories))
    is_span |= name in named.MODELLED_INFUSION and not table.has_rates
    if not (is_rate or is_span):
        return None
    role = "end" if key(name).startswith(("end", "stop")) else "rate" if is_rate else "duration"
    role = (
        "interval" if key(name) in ("tau", "frequency", "freq") else "count" if "doses" in key(name) else role
    )
    advice = f"If it does, say what it holds, as in `doses: {{columns: {{{role}: {name}}}}}`"
    return "looks as if it says how the doses were given", advice


def _may_describe_doses(column: _Column, everywhere: _Column, histories: Histories) -> bool:
    """Whether a column of no known kind, which only the doses fill, could be a duration, a count or a rate.

    Numbers count only under a name like a time's, and words only if they are the same for all doses.
    """
    table, name, values = histories.table, column.name, column.values
    is_suspect = len(column.labels) == 1 if values is None else named.is_time(name) or name in named.SPAN
    if not is_suspect or column.is_among(*named.DESCRIPTIVE) or named.is_clock(name):
        return False
    others = (cell for row, cell in enumerate(everywhere.cells) if row not in table.doses)
    if any(cell and numbers.readings(cell).get(".") != 0 for cell in others) or table.is_also_measured(name):
        return False
    if values is None:
        (label,) = column.labels
        is_span = bool(units.seconds_in(label)) and label[0].isdigit()
        is_infusion = label in named.INFUSED and not any(dose.infused for dose in table.doses.values())
        return is_span or is_infusion or (label in named.REPEATED and not _is_written_out(histories))
    return any(values) and set(values) != {dose.time for dose in table.doses.values()}


def _is_written_out(histories: Histories) -> bool:
    """Whether words such as `twice daily` can be taken to describe doses that the table lists."""
    return any(
        len(own) > 1 or any(d.additional or d.steady for d in own) for own in histories.doses_by_subject
    )
