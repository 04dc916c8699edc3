"""Putting a subject's records in order of time, on one clock or on one for each occasion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from chainwright.core.errors import InputError
from chainwright.inputs.own.doses import Dose, DoseTable
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.subjects import Matching
from chainwright.inputs.own.tables import listed
from chainwright.inputs.own.vocabulary import CHARACTERISTIC, OCCASION, REPLICATE, VISIT, is_time
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.measurements import text_of

# If more of a subject's rows than this go back in time, they were never sorted. A restart is rarer.
_SHUFFLED = 0.3


@dataclass(eq=False, slots=True)
class Record:
    time: float
    line: int
    own: bool
    """Whether it is in the table of doses, where its place among the records of one time counts."""
    cells: dict[str, Any]
    """The record's occasions and covariates."""
    dose: Dose | None = None
    resets: bool = False
    sample: tuple[str, int] | None = None
    """The observation, and the place among its rows."""


Records = list[Record]


class Occasions:
    def __init__(self, spec: OwnProblem, table: DoseTable, matching: Matching) -> None:
        self._spec, self._table, self._matching = spec, table, matching
        self._per = {key(one.per) for one in spec.parameters.values() if one.per}
        self._rows = {row.line: index for index, row in enumerate(table.whole.rows)}
        self.covariates: Sequence[str] = ()
        self._restart: Record | None = None
        self._is_unsorted = False

    def clocks(self, records: Records, variants: Sequence[str]) -> list[tuple[str, Records]]:
        """Each has a name, and its records by time. `variants` are the spellings of the subject's label."""
        clocks = [("", sorted(records, key=lambda one: (not one.own, one.line, one.sample is None)))]
        for column in self._matching.occasions:
            clocks = [
                (", ".join(filter(None, [name, label])), part)
                for name, clock in clocks
                for label, part in self._by_label(clock, column)
            ]
        starts = [one.time for one in records if one.dose and one.dose.amount]
        if variants and len(clocks) == 1 and starts and starts.count(min(starts)) > 1:
            cause = f"the labels {listed(variants)} differ only in case, padding or spaces, and each has a"
            advice = f"If they are different subjects, set `subject: [{', '.join(self._matching.columns)}]`"
            raise self._error(next(one for one in records if one.dose), f"{cause} first dose. {advice}")
        return [
            (name, sorted(part, key=lambda one: (one.time, one.own, one.line, one.sample is None)))
            for name, clock in clocks
            for part in self._by_order(clock)
        ]

    def _error(self, record: Record, cause: str) -> InputError:
        return self._table.whole.error(self._rows[record.line], cause)

    def _advice(self, column: str) -> str:
        subject = ", ".join([*self._matching.columns, column])
        return f"If each {column} starts afresh, set `subject: [{subject}]`"

    def _by_label(self, records: Records, column: str) -> list[tuple[str, Records]]:
        groups: dict[str, Records] = {}
        label = next((one.cells[column] for one in records if column in one.cells), "")
        for record in records:
            groups.setdefault(label := record.cells.get(column, label), []).append(record)
        clocks: list[tuple[str, Records]] = []
        for label, group in sorted(groups.items(), key=lambda item: min(one.time for one in item[1])):
            if not clocks or self._restarts(column, clocks[-1][1], group):
                clocks.append((f"{column}={label}", []))
            clocks[-1][1].extend(group)
        if len(clocks) == 1:
            return [("", records)]
        self._table.whole.note(f"the clock restarts with each {column}, so the model starts afresh there")
        return [(name, sorted(group, key=lambda one: (not one.own, one.line))) for name, group in clocks]

    def _restarts(self, column: str, earlier: Records, later: Records) -> bool:
        """Whether two groups of records are on different clocks."""
        doses = [[one for one in group if one.dose] for group in (earlier, later)]
        firsts = [min((one.time for one in group), default=None) for group in doses]
        together = firsts[0] is not None and firsts[0] == firsts[1]
        if self._table.shared:  # the order of its rows tells the rest
            return together and column in OCCASION
        is_covariate = column in CHARACTERISTIC or key(column) in map(key, self.covariates)
        if is_covariate or (together and not is_time(column)):
            return together
        times = [one.time for one in earlier]
        overlaps = together or 2 * min(one.time for one in later) < min(times) + max(times)
        if overlaps and (column in OCCASION or column in VISIT or None in firsts) and not is_time(column):
            return True
        if not overlaps and (column in OCCASION or column in VISIT or is_time(column)):
            return False
        if key(column) in self._per or not any(doses):
            return False
        cause = f"'{column}' is in both tables, and changes within a subject. {self._advice(column)}"
        raise self._error([*doses[1], *doses[0]][0], f"{cause}; if the clock runs on, `ignore: [{column}]`")

    def _by_order(self, records: Records) -> list[Records]:
        own, outside = [one for one in records if one.own], [one for one in records if not one.own]
        pieces = _forward_pieces(own)
        if self._spec.time_runs_back == "sort":
            return [records]
        if not self._table.shared and not any(one.resets for one in own):
            self._check_separate_tables(own, outside)
            return [records]
        clocks: list[list[Records]] = []
        for before, piece in pairwise([[], *pieces]):
            if not before or self._is_fresh(before, piece):
                clocks.append([])
            clocks[-1].append(piece)
        whole = [[record for piece in clock for record in piece] for clock in clocks]
        # All the samples and then all the doses are one course, even if the first dose resets.
        if len(whole) == 2 and not any(x.dose for x in whole[0]) and not any(x.sample for x in whole[1]):
            whole = [own]
        for clock in whole:
            self._check_unsorted(clock)
        self._restart = whole[1][0] if len(whole) > 1 else self._restart
        if self._restart and self._is_unsorted:
            cause = "time runs backwards here as at a fresh start, but other rows are in no order"
            raise self._error(self._restart, f"{cause}; put them in order, or set `time_runs_back: sort`")
        if len(whole) < 2:
            return [records]
        if outside:
            cause = "the clock restarts here, so the rows of another table could be before or after"
            raise self._error(whole[1][0], f"{cause}; number the occasions in a column OCC of both tables")
        return whole

    def _is_fresh(self, before: Records, piece: Records) -> bool:
        if any(one.resets for one in piece if one.time == piece[0].time):
            return True
        for column in self._matching.occasions:
            last, first = (
                next((one.cells[column] for one in side if column in one.cells), None)
                for side in (reversed(before), piece)
            )
            if last != first and any(one.dose for one in piece) and any(one.dose for one in before):
                self._table.whole.note(
                    f"the clock restarts with each {column}, so the model starts afresh there"
                )
                return True
        return self._spec.time_runs_back == "reset"

    def _check_separate_tables(self, own: Records, outside: Records) -> None:
        """Neither need be sorted, but a dose that comes again as time runs back marks a second course."""
        series: dict[str, list[float]] = {}
        for one in outside:
            series.setdefault(one.sample[0] if one.sample else "", []).append(one.time)
        if all(times == sorted(times) for times in series.values()) and len(_forward_pieces(own)) < 2:
            return
        last = max((one.time for one in outside), default=math.inf)
        unseen = [one for one in own if one.dose and one.time > last]
        for times in series.values() if unseen and self._matching.by_subject else ():
            if 0 < sum(later < time for time, later in pairwise(times)) <= _SHUFFLED * len(times):
                cause = (
                    "this dose follows all the subject's samples, whose times run backwards. If those count"
                )
                advice = (
                    "from the last dose, put them on the doses' clock; otherwise set `time_runs_back: sort`"
                )
                raise self._error(unseen[0], f"{cause} {advice}")
        seen = set()
        for record in own:
            if dose := record.dose:
                if (kind := (dose.time, dose.target, dose.infused, dose.steady)) in seen:
                    cause = (
                        f"this is a second dose at time {dose.time:g}, and the subject's times run backwards"
                    )
                    advice = "Name the columns that tell its occasions apart under `subject`"
                    raise self._error(record, f"{cause}. {advice}, or set `time_runs_back: sort` to add them")
                seen.add(kind)

    def _check_unsorted(self, records: Records) -> None:
        """Rows may be grouped by their kind, or be in no order at all. Otherwise time must not run back."""
        records = [one for one in records if one.dose or one.sample or one.resets]
        if len(pieces := _forward_pieces(records)) < 2:
            return
        given = [{(one.dose.time, one.dose.target) for one in piece if one.dose} for piece in pieces]
        repeated = sum(map(len, given)) > len(set().union(*given))
        courses = [piece for piece in pieces if any(x.dose for x in piece) and any(x.sample for x in piece)]
        shuffled = len(pieces) > max(2, _SHUFFLED * len(records)) and len(courses) < len(pieces)
        if not repeated and (shuffled or (len(courses) < 2 and self._is_grouped(records))):
            self._is_unsorted |= shuffled or len(self._spec.observations) == 1
            self._table.whole.note("the rows are not in order of time, and are sorted")
            return
        last, first = pieces[0][-1], pieces[1][0]
        cause = f"time runs backwards within a subject, from {last.time:g} to {first.time:g}"
        if column := self._telling(pieces[0], pieces[1]):
            cause += f", where '{column}' changes. {self._advice(column)}"
        else:
            cause += (
                ". If this is another subject, give it its own label, and name the column under `subject`"
            )
        advice = "`time_runs_back: reset` starts the model afresh here, and `sort` takes the rows as unsorted"
        raise self._error(first, f"{cause}. {advice}")

    def _is_grouped(self, records: Records) -> bool:
        """Whether time runs forward among the doses into each species, and in each series of samples."""
        whole = self._table.whole
        columns = [
            i for i, one in enumerate(whole.headings) if one.name in REPLICATE or key(one.name) in self._per
        ]
        latest: dict[object, float] = {}
        seen = set()
        for record in records:
            cells = whole.rows[self._rows[record.line]].cells
            labels = [cells[index] for index in columns if index < len(cells)]
            kind = (record.sample[0], *labels) if record.sample else record.dose and record.dose.target
            is_replicate = record.sample and not self._matching.by_subject and (kind, record.time) in seen
            if record.time < latest.get(kind, record.time) and not is_replicate:
                return False
            latest[kind] = record.time
            seen.add((kind, record.time))
        return True

    def _telling(self, before: Records, after: Records) -> str | None:
        """An unused column that changes just where time runs back."""
        whole = self._table.whole
        sides = [whole.select(self._rows[one.line] for one in side) for side in (before, after)]
        for index in whole.unused:
            first, second = ([text_of(cell) for cell in side.column(index)] for side in sides)
            if first[-1] != second[0] and len(set(first)) == len(set(second)) == 1:
                return whole.headings[index].name
        return None


def _forward_pieces(records: Records) -> list[Records]:
    pieces: list[Records] = []
    for before, record in pairwise([None, *records]):
        assert record is not None
        if before is None or record.time < before.time:
            pieces.append([])
        pieces[-1].append(record)
    return pieces
