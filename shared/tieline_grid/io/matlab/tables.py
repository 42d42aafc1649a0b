"""Putting the rows between square or curly brackets together."""

from array import array
from collections import Counter

import numpy as np

from tieline_grid.io.matlab.limits import MAX_TABLE_NUMBERS, Budget, Fault
from tieline_grid.io.matlab.values import Array, Value, array_of, cell


class RaggedRows(Fault):
    """Rows whose length is not that of most: `rows` has the line and the cause for each."""

    def __init__(self, rows: list[tuple[int, str]]) -> None:
        super().__init__(rows[0][1], rows[0][0])
        self.rows = rows


class TableBuilder:
    """Rows of single numbers are packed as they come; anything else is kept as a block."""

    def __init__(self, budget: Budget, cells: bool) -> None:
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
            arrays = [
                value if isinstance(value, Array) and value.is_cell else cell(value) for value in values
            ]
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
