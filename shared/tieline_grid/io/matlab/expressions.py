"""Working out an expression while it is read.

Between square or curly brackets, blanks separate elements: `[1 -2]` has two, but `[1 - 2]` and `[1-2]` one.
Methods take `listed` to know that they are directly inside such brackets.
"""

from array import array
from collections import Counter
from typing import NamedTuple, Protocol

import numpy as np

from tieline_core.text import quoted
from tieline_grid.io.matlab import functions, operators
from tieline_grid.io.matlab.operators import PRECEDENCE, Subscript
from tieline_grid.io.matlab.scanner import CLOSER, STATEMENT_ENDS, Scanner
from tieline_grid.io.matlab.values import (
    MAX_TABLE_NUMBERS,
    Array,
    Fatal,
    Fault,
    Value,
    WorkBudget,
    array_of,
    cell,
    check_nesting,
    known,
    number,
)

_ORDINARY_ROW = 1000
_SIGNS = frozenset("+-~!")


class RaggedRows(Fault):
    """Rows whose length is not that of most: `rows` has the line and the cause for each."""

    def __init__(self, rows: list[tuple[int, str]]) -> None:
        super().__init__(rows[0][1], rows[0][0])
        self.rows = rows


class TableBuilder:
    """A table that is being read. Rows of plain numbers are packed, and others kept as blocks."""

    def __init__(self, budget: WorkBudget, cells: bool) -> None:
        self._budget, self._cells = budget, cells
        self._blocks: list[Array] = []
        self._numbers, self._lines, self._width = array("d"), array("q"), 0
        self._empty_rows: list[list[Array]] = []
        self._count = 0
        self._has_numbers = False
        self._text: str | None = None

    def add_numbers(self, numbers: list[float], line: int) -> None:
        if not numbers:
            return
        if len(numbers) != self._width:
            self._pack()
            self._width = len(numbers)
        self._numbers.extend(numbers)
        self._lines.append(line)
        self._count += len(numbers)
        if self._count > MAX_TABLE_NUMBERS:
            self._budget.numbers(self._count)

    def add_values(self, values: list[Value], line: int) -> None:
        if self._cells:
            arrays = [cell(value) for value in values]
        elif values and all(isinstance(value, str) for value in values):
            self._budget.numbers(sum(len(str(value)) for value in values))
            self._text = "".join(map(str, values))
            arrays = [cell(self._text)]
        elif any(isinstance(value, Array) and value.is_cell for value in values):
            arrays = [part if isinstance(part, Array) and part.is_cell else cell(part) for part in values]
        else:
            arrays = [array_of(value) for value in values]
        self._has_numbers |= any(part.data.dtype == float for part in arrays)
        if all(part.data.size == 1 and part.data.dtype == float for part in arrays):
            self.add_numbers([part.data.item() for part in arrays], line)
        elif filled := [part for part in arrays if part.data.size]:
            self._pack()
            self._blocks.append(self._side_by_side(filled, line))
        elif shaped := [part for part in arrays if any(part.data.shape)]:
            self._empty_rows.append(shaped)

    def finish(self) -> Value:
        self._pack()
        blocks = self._blocks
        if self._has_numbers and blocks and blocks[0].data.dtype == bool:
            blocks[0].data = blocks[0].data.astype(float)  # Even `[]` beside a mask makes it numbers.
        if not blocks and self._empty_rows:
            return self._without_elements()
        if not blocks:
            return Array(np.empty((0, 0), dtype=object if self._cells else float))
        if len(blocks) == 1:
            return self._text if self._text is not None else blocks[0]
        if any(block.is_cell != blocks[0].is_cell for block in blocks):
            odd = min(([b for b in blocks if b.is_cell == kind] for kind in (True, False)), key=len)[0]
            raise Fault("the table mixes text and numbers", int(odd.lines_or(0)[0]))
        self._check_widths()
        self._budget.numbers(sum(block.data.size for block in blocks))
        lines = np.concatenate([block.lines_or(0) for block in blocks])
        return Array(np.vstack([block.data for block in blocks]), lines)

    def _without_elements(self) -> Array:
        """Such a table still has rows or columns, which `size` and `sum` show."""
        try:
            return Array(np.block([[part.data for part in row] for row in self._empty_rows]))
        except ValueError:
            return Array(np.empty((0, 0)))

    def _pack(self) -> None:
        if self._lines:
            self._budget.step(4)
            data = np.frombuffer(self._numbers).reshape(-1, self._width)
            self._blocks.append(Array(data, np.array(self._lines, dtype=np.int64)))
            self._numbers, self._lines = array("d"), array("q")

    def _side_by_side(self, arrays: list[Array], line: int) -> Array:
        if len({len(part.data) for part in arrays}) > 1:
            raise Fault("tables side by side must have the same number of rows", line)
        self._budget.numbers(sum(part.data.size for part in arrays))
        return Array(np.concatenate([part.data for part in arrays], axis=1), arrays[0].lines_or(line))

    def _check_widths(self) -> None:
        widths: Counter[int] = Counter()
        for block in self._blocks:
            widths[block.data.shape[1]] += len(block.data)
        usual = widths.most_common(1)[0][0]
        ragged, row = list[tuple[int, str]](), 0
        for block in self._blocks:
            if (width := block.data.shape[1]) != usual and len(ragged) < 100:
                for at, line in enumerate(block.lines_or(0)[:100].tolist(), start=row + 1):
                    ragged.append((line, f"row {at} has {width} columns, but other rows have {usual}"))
            row += len(block.data)
        if ragged:
            raise RaggedRows(ragged)


class Loader(Protocol):
    """The other cases that a file may read."""

    def has(self, function: str) -> bool:
        """Whether a `.m` file of this name may be read."""

    def load(self, name: str) -> Value:
        """A case's struct, or else a Fault."""


class _Place(NamedTuple):
    """The subscript that is being read."""

    table: Array
    position: int
    start: int


class Expressions:
    """Works out the value of each expression as it is read."""

    def __init__(
        self, scanner: Scanner, variables: dict[str, Value], budget: WorkBudget, load: Loader | None
    ) -> None:
        self._scanner, self._variables, self._budget, self._loader = scanner, variables, budget, load
        self._indexed: _Place | None = None

    def value(self, listed: bool = False) -> Value:
        operands, symbols = [self._signed(listed)], list[str]()
        while symbol := self._operator(listed):
            level = PRECEDENCE[symbol]
            while symbols and PRECEDENCE[symbols[-1]] >= level and not symbols[-1] == symbol == ":":
                self._reduce(operands, symbols)
            if (settled := operators.short_circuit(symbol, operands[-1])) is not None:
                operands[-1] = settled
                self._skip_value(listed, above=level)
                continue
            symbols.append(symbol)
            operands.append(self._signed(listed))
        while symbols:
            self._reduce(operands, symbols)
        return operands[0]

    def subscripts(self, table: Array | None) -> list[Subscript]:
        """Read from an opening bracket to its closer. With a table, `end` and a bare colon refer to it."""
        scanner, outer = self._scanner, self._indexed
        closer, found = CLOSER[scanner.take().text], list[Subscript]()
        try:
            with self._budget.nested():
                while not scanner.accept(closer):
                    if found and not scanner.accept(","):
                        raise scanner.unexpected(f"',' or '{closer}'")
                    if table is not None:
                        self._indexed = _Place(table, len(found), scanner.peek().start)
                    found.append(None if table is not None and scanner.accept(":") else self.value())
        finally:
            self._indexed = outer
        return found

    def arguments(self, listed: bool = False) -> list[Value]:
        given = self.subscripts(None) if self._follows("(", listed) else []
        return [argument for argument in given if argument is not None]

    def _end(self, place: _Place) -> Value:
        """As the first subscript, `end` counts rows if another follows, and otherwise elements."""
        if not place.position and self._scanner.is_last_subscript(place.start):
            return number(place.table.data.size)
        return number(place.table.data.shape[min(place.position, 1)])

    def is_one_value_after_keyword(self) -> bool:
        """Whether the head of a block, which comes next, has no statement hidden at its end."""
        scanner, start = self._scanner, self._scanner.peek().start
        try:
            if scanner.take().text in ("for", "parfor"):
                scanner.name()
                scanner.expect("=")
            self._skip_value(False)
            return scanner.peek().text in STATEMENT_ENDS
        except Fatal:
            raise
        except Fault:
            return False
        finally:
            scanner.move_to(start)

    def _skip_value(self, listed: bool, above: int = -1) -> None:
        self._skip_operand(listed)
        while self._operator(listed, above):
            self._skip_operand(listed)

    def _skip_operand(self, listed: bool) -> None:
        """What `_signed` would read, without working it out."""
        scanner, value_is_due = self._scanner, True
        while True:
            token = scanner.peek()
            if value_is_due:
                value_is_due = token.text in _SIGNS
                self._skip_term()
            elif self._follows("(", listed) or self._follows("{", listed):
                scanner.skip_brackets()
            elif token.text in ("^", ".^", ".'") or self._follows(".", listed) or self._follows("'", listed):
                value_is_due = not scanner.take().text.endswith("'")
            else:
                return

    def _skip_term(self) -> None:
        scanner = self._scanner
        if (token := scanner.peek()).text in CLOSER:
            scanner.skip_brackets()
        elif token.text in ("'", '"'):
            scanner.string()
        elif token.kind in ("number", "name") or token.text in _SIGNS:
            scanner.take()
        else:
            raise scanner.unexpected("a value")

    def _operator(self, listed: bool, above: int = -1) -> str | None:
        token = self._scanner.peek()
        if PRECEDENCE.get(token.text, -1) <= above:
            return None
        if listed and token.text in _SIGNS and token.spaced and not self._scanner.blank_after(token):
            return None
        return self._scanner.take().text

    def _reduce(self, operands: list[Value], symbols: list[str]) -> None:
        if symbols[-3:] == [":"] * 3:
            raise Fault("a range has at most three parts")
        used = 2 if symbols[-2:] == [":"] * 2 else 1
        symbol, parts = symbols[-1], operands[-used - 1 :]
        del symbols[-used:], operands[-used - 1 :]
        if symbol == ":":
            operands.append(operators.span(parts, self._budget))
        else:
            operands.append(operators.binary(symbol, parts[0], parts[1], self._budget))

    def _signed(self, listed: bool, exponent: bool = False) -> Value:
        """Powers bind tighter than signs and go from left to right: -2^2 is -4, and 2^-1^2 is 0.25."""
        scanner, signs = self._scanner, []
        while scanner.peek().text in _SIGNS:
            signs.append(scanner.take().text)
            check_nesting(len(signs))
        value = self._operand(listed)
        while not exponent:
            if scanner.peek().text in ("^", ".^"):
                value = operators.binary(scanner.take().text, value, self._signed(listed, True), self._budget)
            elif self._follows("'", listed) or scanner.peek().text == ".'":
                scanner.take()
                value = Array(array_of(value).data.T)
            else:
                break
        for sign in reversed(signs):
            value = operators.unary(sign, value, self._budget)
        return value

    def _follows(self, symbol: str, listed: bool) -> bool:
        token = self._scanner.peek()
        return token.text == symbol and not (listed and token.spaced)

    def _operand(self, listed: bool) -> Value:
        scanner = self._scanner
        token = scanner.peek()
        if token.kind == "number":
            return number(float(scanner.take().text.lower().replace("d", "e")))
        if token.kind == "name":
            return self._reference(listed)
        if token.text in ("'", '"'):
            return scanner.string()
        if token.text not in CLOSER:
            raise scanner.unexpected("a value")
        with self._budget.nested():
            if token.text != "(":
                return self._table()
            scanner.take()
            value = self.value()
            scanner.expect(")")
            return value

    def _reference(self, listed: bool) -> Value:
        name = self._scanner.peek().text
        if name == "end" and self._indexed:
            self._scanner.take()
            return self._end(self._indexed)
        if name not in self._variables:
            return self._call(name, listed)
        value = known(self._variables[self._scanner.name()])
        while True:
            if self._follows(".", listed):
                self._scanner.take()
                field = self._scanner.name()
                if not isinstance(value, dict) or field not in value:
                    raise Fault(f"the field {quoted(field)} has not been set")
                value = known(value[field])
            elif (braces := self._follows("{", listed)) or self._follows("(", listed):
                value = self._part(array_of(value), braces)
            else:
                return value

    def _call(self, name: str, listed: bool) -> Value:
        loader = self._loader
        if name != "loadcase" and (functions.is_built_in(name) or not (loader and loader.has(name))):
            functions.check_callable(name)
            return functions.call(self._scanner.name(), self.arguments(listed), self._budget)
        self._scanner.take()
        match name, self.arguments(listed):
            case "loadcase", [dict() as case]:
                return case
            case _ if loader is None:
                advice = "`tieline convert` makes one file of both"
                raise Fault(f"`loadcase` may read no other file here; {advice}")
            case "loadcase", [str() as file] if loader:
                return loader.load(file)
            case _, [] if loader and name != "loadcase":
                return loader.load(f"{name}.m")
        raise Fault("another case is read as `loadcase('name')` or as `name`, with no other argument")

    def _part(self, table: Array, braces: bool) -> Value:
        part = operators.select(table, self.subscripts(table), self._budget)
        if braces and not (part.is_cell and part.data.size == 1):
            raise Fault("curly brackets must pick one element of a cell array")
        return part.data[0, 0] if braces else part

    def _table(self) -> Value:
        scanner, first_line = self._scanner, self._scanner.line
        opener = scanner.take().text
        builder = TableBuilder(self._budget, cells=opener == "{")
        while True:
            scanner.skip_empty_lines()
            line = scanner.line
            if opener == "[" and (numbers := scanner.plain_row()) is not None:
                builder.add_numbers(numbers, line)
            elif scanner.accept(CLOSER[opener]):
                return builder.finish()
            elif scanner.peek().kind == "end":
                cause = f"the file is cut short: it ends inside the table that opens on line {first_line}"
                raise Fatal(cause)
            else:
                builder.add_values(self._row(CLOSER[opener]), line)

    def _row(self, closer: str) -> list[Value]:
        scanner, values = self._scanner, []
        while (token := scanner.peek()).text not in (";", "\n", "", closer):
            values.append(self.value(listed=True))
            self._budget.objects(len(values) > _ORDINARY_ROW)
            token = scanner.peek()
            if not (scanner.accept(",") or token.spaced or token.text in (";", "\n", "", closer)):
                raise scanner.unexpected("a blank or a comma")
        if token.text != closer:
            scanner.take()
        return values
