"""The one reader under every table that a user gives: a spreadsheet's text, JSON, or Python's records.

A reader says what its headings look like and which columns it wants, and gets cells and numbers back:

    table = read_table(user_input(path, MOST_BYTES, "the meters"), lambda row: column_named(row, ["meter"]))
    flow = column_named(table.headings, ["mw"])
    (meters,) = table.take([table.key], {flow: "mw"})
    megawatts = table.numbers(words={})
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, TypeAlias

import numpy as np

from tieline_core.arrays import Floats
from tieline_core.errors import InputError, Problem
from tieline_core.phrases import counted, listed
from tieline_core.text import quoted
from tieline_grid.io.tables import cells as rules
from tieline_grid.io.tables.cells import TAB, Words, cell_text
from tieline_grid.io.tables.lines import HeadingRow, check_extent, find_heading, lines_below, split
from tieline_grid.io.user_files import UserInput

Columns: TypeAlias = list[tuple[str, Any]]
"""Each heading with its cells."""

_MOST_PROBLEMS = 20
_ROWS_TO_SAMPLE = 100
_CELLS_AT_ONCE = 200_000
_LONGEST_CELL = 500


@dataclass
class Origin:
    """The file or object that rows are being read from, for messages, and the doubts about it so far."""

    source: str
    heading_line: int | None = None
    lines: Sequence[int] = ()
    """Of each row. Outside a file, they count the rows."""
    is_file: bool = True
    doubts: list[Problem] = field(default_factory=list)

    def problem(self, row: int | None, name: str | None, cause: str = "") -> Problem:
        """Without a `row`, it is in the headings."""
        line = self.heading_line if row is None else self.lines[row]
        if self.is_file or row is None:
            return Problem(cause, self.source, line, field=name)
        return Problem(cause, self.source, table=f"row {line}", field=name)

    def at(self, row: int | None, heading: str | None, cause: str) -> Problem:
        return self.problem(row, None if heading is None else f"column {quoted(heading)}", cause)

    def doubt(self, row: int | None, heading: str | None, cause: str) -> None:
        self.doubts.append(self.at(row, heading, cause))

    def refuse(self, problems: Iterable[Problem]) -> None:
        """Raises InputError if there are any."""
        found = list(islice(problems, _MOST_PROBLEMS + 1))
        if len(found) > _MOST_PROBLEMS:
            found[-1] = Problem("the rest was not checked", self.source)
        if found:
            raise InputError(found)


class InputTable(Origin, ABC):
    """A user's table, without its titles, blank rows, comments, totals and repeated headings."""

    headings: list[str]
    key: int
    """The column that says what a row is about, such as its time or its bus."""
    _numeric: Mapping[int, str]

    @abstractmethod
    def sample(self, column: int) -> list[Any]:
        """Its first cells."""

    @abstractmethod
    def take(self, columns: Sequence[int], numeric: Mapping[int, str]) -> list[list[Any]]:
        """The cells of `columns`, once. `numeric` has the columns for `numbers`, with names for messages."""

    @abstractmethod
    def keep(self, rows: Sequence[int]) -> None:
        """Leaves out all other rows."""

    @abstractmethod
    def has_no_numbers(self, row: int) -> bool: ...

    @abstractmethod
    def numbers(self, words: Words, may_guess: bool = True) -> Floats:
        """Rows by numeric columns, once. Unless it `may_guess`, a lone `1.200` is refused as ambiguous."""

    def _number(self, cell: str, mark: str, words: Words, row: int, name: str) -> float:
        if "" in words and cell.strip() and rules.is_missing(cell.strip()):
            doubt = f"{quoted(cell.strip())} is taken as empty"
            if not any(each.cause == doubt for each in self.doubts):
                self.doubts.append(self.problem(row, name, doubt))
            return words[""]
        return rules.number_of(cell, mark, words)

    def _note_totals(self, lines: list[int], advice: str = "") -> None:
        if lines:
            places = listed([f"{'line' if self.is_file else 'row'} {line}" for line in lines])
            self.doubts.append(Problem(f"left out as the table's total: {places}{advice}", self.source))


class TextTable(InputTable):
    """A table in a spreadsheet's text. A row stays one string until it is needed, as a table can be large.

    Where the key is a name of the user's choice, `named` has the columns of what it names.
    """

    def __init__(
        self, text: str, heading: HeadingRow, key: int, source: str, named: Sequence[int] | None = None
    ) -> None:
        super().__init__(source, heading.line)
        self.headings, self.key, self.delimiter = heading.cells, key, heading.delimiter
        self.with_blanks: int | None = None
        """Where blanks are the delimiter: a column whose cells may hold some too."""
        self._rows, self._top, self._named = list[str](), list[list[str]](), named
        lines, totals, hidden = list[int](), list[int](), list[int]()
        # Only a row that could be blank, a comment, the headings or a total is split here.
        first = re.escape(next(filter(None, self.headings), "#").split()[0])
        is_suspect, reach = re.compile(rf'[\s;,|"]*+(?:$|[#%]|{first})').match, _LONGEST_CELL * (key + 1)
        for line, row in lines_below(text, heading, source):
            if is_suspect(row) or rules.may_hold_a_total(row[:reach]):
                cells = [cell.strip() for cell in split(row, self.delimiter)]
                cells += [""] * (len(self.headings) - len(cells))
                # Files that were joined repeat their headings.
                if not any(cells) or self._are_headings(cells):
                    continue
                if self._is_comment(cells):
                    # It may be data whose first cell is a name, such as `#2 Alder`.
                    is_error = rules.is_error(cells[0]) and cells[0].strip("#")
                    hidden += [line] if is_error or (key and rules.has_number(cells)) else []
                    continue
                if rules.is_total_row(cells, key, named):
                    totals.append(line)
                    continue
            lines.append(line)
            self._rows.append(row)
        self.lines = lines
        self._note_totals(totals, "" if named is None else "; if that is a name, choose another")
        if hidden:
            self.doubts.append(Problem("a row that begins with # or % is a comment", source, hidden[0]))

    def _are_headings(self, cells: list[str]) -> bool:
        is_first = cells[0].lstrip("#% ") == self.headings[0].lstrip("#% ")
        return is_first and cells[1 : len(self.headings)] == self.headings[1:]

    def _is_comment(self, cells: list[str]) -> bool:
        if not cells[0].startswith(("#", "%")) or (self._named is not None and any(cells[1:])):
            return False
        return self.delimiter == " " or not (rules.is_error(cells[0]) and rules.has_number(cells))

    def sample(self, column: int) -> list[Any]:
        self._top = self._top or [split(row, self.delimiter) for row in self._rows[:_ROWS_TO_SAMPLE]]
        return [cells[column] for cells in self._top if column < len(cells)]

    def first_row(self) -> list[str]:
        return [cell.strip() for row in self._rows[:1] for cell in split(row, self.delimiter)]

    def keep(self, rows: Sequence[int]) -> None:
        self._rows, self.lines = [self._rows[at] for at in rows], [self.lines[at] for at in rows]

    def take(self, columns: Sequence[int], numeric: Mapping[int, str]) -> list[list[Any]]:
        self._numeric, taken, places = numeric, [list[str]() for _ in columns], list(numeric)
        self._top.clear()
        end_with_numbers = bool(places) and places == list(range(places[0], len(self.headings)))

        def problems() -> Iterator[Problem]:
            for at, row in enumerate(self._rows):
                try:
                    # The numbers replace their row, so a large table is in memory only once.
                    cells, self._rows[at] = self._parted(row, places, end_with_numbers)
                except ValueError as error:
                    yield self.problem(at, None, str(error))
                    continue
                for cells_of_column, column in zip(taken, columns, strict=True):
                    cells_of_column.append(cells[column].strip())

        self.refuse(problems())
        return taken

    def _parted(self, row: str, numeric: list[int], end_with_numbers: bool) -> tuple[list[str], str]:
        """A row's cells, at least those that are not numeric, and the numeric ones with tabs between."""
        delimiter, width = self.delimiter, len(self.headings)
        row = row if delimiter == TAB else row.replace(TAB, " ")
        if end_with_numbers and '"' not in row and delimiter != " " and row.count(delimiter) == width - 1:
            *before, rest = row.split(delimiter, numeric[0])
            return before, rest.replace(delimiter, TAB)
        cells = split(row, delimiter, width)
        if delimiter == " " and (at := self.with_blanks) is not None and (extra := len(cells) - width) > 0:
            cells[at : at + extra + 1] = [" ".join(cells[at : at + extra + 1])]
        if "".join(cells[width:]).strip():
            hint = "; a cell with a comma in it needs quotation marks" if delimiter == "," else ""
            raise ValueError(f"the row has more than the table's {width} columns{hint}")
        cells += [""] * (width - len(cells))
        if (joined := TAB.join([cells[at] for at in numeric])).count(TAB) >= max(1, len(numeric)):
            raise ValueError("a cell in quotation marks holds a tab")
        return cells, joined

    def has_no_numbers(self, row: int) -> bool:
        return all(map(rules.is_void, self._rows[row].split(TAB)))

    def numbers(self, words: Words, may_guess: bool = True) -> Floats:
        values = np.empty((len(self._rows), len(self._numeric)))
        if values.size:
            mark = rules.decimal_mark(self._rows) or self._guessed_mark(may_guess or self.delimiter == ",")
            self.refuse(self._fill(values, mark, words))
        self._rows.clear()
        return values

    def _guessed_mark(self, may_guess: bool) -> str:
        mark, other = ",." if self.delimiter == ";" else ".,"
        for at, row in enumerate(self._rows):
            if other in row or (not may_guess and mark in row):
                column = row.count(TAB, 0, row.index(other if other in row else mark))
                name, cell = list(self._numeric.values())[column], quoted(row.split(TAB)[column].strip())
                if not may_guess:
                    cause = f"{cell} is ambiguous: leave out a thousands separator, or add a decimal"
                    raise InputError(self.problem(at, name, cause))
                cause = f"the '{other}' in {cell} is taken to part thousands, not decimals"
                self.doubts.append(self.problem(at, name, cause))
                break
        return mark

    def _fill(self, values: Floats, mark: str, words: Words) -> Iterator[Problem]:
        size = _CELLS_AT_ONCE // values.shape[1] + 1
        for start in range(0, len(values), size):
            block = self._rows[start : start + size]
            if "" not in words and (plain := rules.plain_numbers(block, mark)) is not None:
                values[start : start + size] = plain
                continue
            known: dict[str, float] = {}
            for at, row in enumerate(block, start):
                for cell, name in zip(cells := row.split(TAB), self._numeric.values(), strict=True):
                    try:
                        if cell not in known:
                            known[cell] = self._number(cell, mark, words, at, name)
                    except ValueError as error:
                        yield self.problem(at, name, str(error))
                values[at] = [known.get(cell, np.nan) for cell in cells]


class RecordTable(InputTable):
    """A table from JSON or from Python, whose cells may be of any type."""

    def __init__(self, columns: Columns, key: int, source: str) -> None:
        super().__init__(source, is_file=False)
        self.headings, self.key = [heading for heading, _ in columns], key
        check_extent(len(columns[key][1]), len(columns) - 1, source)
        self._columns = [list(cells) if at == key else cells for at, (_, cells) in enumerate(columns)]
        self.lines, totals, blanks = range(1, len(self._columns[key]) + 1), [], []
        for row, label in enumerate(map(cell_text, self._columns[key])):
            if label is not None and not label[:1].isdigit():
                texts = [cell_text(cells[row]) for cells in self._columns]
                cells = ["?" if text is None else text for text in texts]
                totals += [row + 1] * rules.is_total_row(cells, key)
                blanks += [row + 1] * (not any(cells))
        if left_out := {*totals, *blanks}:
            self.keep([line - 1 for line in self.lines if line not in left_out])
        self._note_totals(totals)

    def sample(self, column: int) -> list[Any]:
        return list(islice(self._columns[column], _ROWS_TO_SAMPLE))

    def keep(self, rows: Sequence[int]) -> None:
        self.lines = [self.lines[at] for at in rows]
        self._columns = [
            cells.take(rows) if hasattr(cells, "take") else [cells[at] for at in rows]
            for cells in self._columns
        ]

    def take(self, columns: Sequence[int], numeric: Mapping[int, str]) -> list[list[Any]]:
        self._numeric = numeric
        return [list(self._columns[at]) for at in columns]

    def has_no_numbers(self, row: int) -> bool:
        texts = (cell_text(self._columns[at][row]) for at in self._numeric)
        return all(text is not None and rules.is_void(text) for text in texts)

    def numbers(self, words: Words, may_guess: bool = True) -> Floats:
        values = np.empty((len(self.lines), len(self._numeric)))
        self.refuse(
            problem
            for column, (at, name) in zip(values.T, self._numeric.items(), strict=True)
            for problem in self._fill(column, self._columns[at], name, words)
        )
        return values

    def _fill(self, values: Floats, cells: Any, name: str, words: Words) -> Iterator[Problem]:
        if hasattr(cells, "dtype") or set(map(type, cells)) in ({int}, {float}, {int, float}, {bool}):
            with suppress(ValueError, TypeError):
                if (array := np.asarray(cells)).dtype.kind in ("biuf" if "true" in words else "iuf"):
                    values[:] = array
                    return
        for row, cell in enumerate(cells):
            try:
                if cell.isdecimal() if isinstance(cell, str) else rules.is_number(cell):
                    values[row] = float(cell)
                else:
                    values[row] = self._number("" if cell is None else str(cell), ".", words, row, name)
            except (ValueError, OverflowError) as error:
                yield self.problem(row, name, str(error))


def read_table(given: UserInput, key_of: Callable[[list[str]], int | None]) -> InputTable | None:
    """`key_of` gives the key's column for a row of headings, and None for any other row."""
    if given.is_text:
        heading = find_heading(given.text, given.source, lambda row: (key_of(row.cells) is not None,))
        return heading and TextTable(given.text, heading, key_of(heading.cells) or 0, given.source)
    columns = columns_in(given.json, given.source, lambda headings: key_of(headings) is not None)
    key = key_of([heading for heading, _ in columns])
    return None if key is None else RecordTable(columns, key, given.source)


def columns_in(value: Any, source: str, suffice: Callable[[list[str]], bool] = lambda _: True) -> Columns:
    """Of a DataFrame, a dict of columns or a list of dicts.

    A DataFrame's named index counts too, unless the headings `suffice` without it.
    """
    if hasattr(value, "get_column"):  # Polars
        pairs = [(heading, value.get_column(heading).to_list()) for heading in value.columns]
    elif hasattr(value, "items"):
        pairs = list(value.items())
        if hasattr(value, "iloc") and not suffice([str(heading) for heading, _ in pairs]):
            pairs[:0] = [level for level in index_levels(value) if level[0] is not None]
    elif isinstance(value, Collection) and all(isinstance(row, Mapping) for row in value):
        headings = dict.fromkeys(heading for row in value for heading in row)
        check_extent(len(value), len(headings) - 1, source)
        pairs = [(heading, [row.get(heading) for row in value]) for heading in headings]
    else:
        forms = "a path, a list of dicts, a dict of columns or a DataFrame"
        raise InputError(Problem(f"must be {forms}, not {type(value).__name__}", source))
    origin, columns = Origin(source), [(str(heading), _cells_in(cells)) for heading, cells in pairs]
    origin.refuse(
        origin.at(None, heading, "must be a list, with a value for each row")
        for heading, cells in columns
        if cells is None
    )
    for first, count in [(heading, len(cells)) for heading, cells in columns[:1]]:
        cause = "the columns differ in length: this one has {}, but {} has {:,}"
        origin.refuse(
            origin.at(None, heading, cause.format(counted(len(cells), "value"), quoted(first), count))
            for heading, cells in columns
            if len(cells) != count
        )
    return columns


def index_levels(frame: Any) -> list[tuple[Any, Any]]:
    return [(name, list(frame.index.get_level_values(at))) for at, name in enumerate(frame.index.names)]


def _cells_in(column: Any) -> Any:
    """A sequence that goes by position, as a pandas Series does not. None if it is no column."""
    if hasattr(column, "ndim"):
        return getattr(column, "array", column) if column.ndim == 1 else None
    if isinstance(column, str | bytes | Mapping | set | frozenset) or not isinstance(column, Iterable):
        return None
    return column if isinstance(column, Sequence) else list(column)
