"""Running a case file's statements: assignments and `if`. Anything else that would run is a problem."""

from dataclasses import dataclass, field

import numpy as np

from tieline_shared.errors import Problem
from tieline_shared.grid.matlab import functions, indexing
from tieline_shared.grid.matlab.column_names import CONSTANTS
from tieline_shared.grid.matlab.expressions import Expressions
from tieline_shared.grid.matlab.limits import Budget, Fatal, Fault, check_nesting
from tieline_shared.grid.matlab.scanner import STATEMENT_ENDS, Scanner
from tieline_shared.grid.matlab.tables import RaggedRows
from tieline_shared.grid.matlab.values import (
    AlreadyReported,
    Array,
    Unknown,
    Value,
    array_of,
    cell,
    floats,
    known,
    number,
    stored,
    truth,
)
from tieline_shared.text import quoted

MOST_FAULTS = 100
_OTHER_BLOCKS = frozenset({"for", "parfor", "while", "switch", "try"})
_ENDS = frozenset({"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"})
_BOUNDARIES = STATEMENT_ENDS | _OTHER_BLOCKS | _ENDS | {"if", "else", "elseif"}
_SUPPORTED = "only assignments and `if` are evaluated"


@dataclass
class Workspace:
    """What a file leaves behind."""

    variables: dict[str, Value] = field(default_factory=dict)
    function_name: str | None = None
    results: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    read_to_end: bool = False


@dataclass
class _Block:
    line: int
    running: bool
    settled: bool
    """Whether no later branch may run."""


def evaluate(text: str, source: str) -> Workspace:
    workspace, budget = Workspace(), Budget(len(text))
    try:
        with np.errstate(all="ignore"):
            _Statements(Scanner(text, budget), budget, workspace, source).run()
    except Fatal as fault:
        workspace.problems.append(Problem(fault.cause, source, fault.line))
    return workspace


class _Statements:
    def __init__(self, scanner: Scanner, budget: Budget, workspace: Workspace, source: str) -> None:
        self._scanner, self._budget, self._workspace, self._source = scanner, budget, workspace, source
        self._variables = workspace.variables
        self._expressions = Expressions(scanner, self._variables, budget)
        self._blocks: list[_Block] = []
        self._begun = self._ended = self._returned = False
        self._target: list[str] = []

    def run(self) -> None:
        try:
            while not self._returned and self._at_statement():
                self._guarded_statement()
                self._begun = True
        except Fatal as fault:
            raise Fatal(fault.cause, fault.line or self._scanner.line) from None
        if self._blocks and not self._returned:
            raise Fatal("this block has no `end`; is the file cut short?", self._blocks[-1].line)
        self._workspace.read_to_end = True

    def _at_statement(self) -> bool:
        self._scanner.skip_empty_lines()
        while (token := self._scanner.peek()).text in STATEMENT_ENDS and token.kind != "end":
            self._scanner.take()
        return token.kind != "end"

    def _guarded_statement(self) -> None:
        """After a fault, go on with the next statement, so that all problems are found at once."""
        start, self._target = self._scanner.peek().start, []
        try:
            self._statement(self._scanner.peek().text, self._scanner.line)
        except Fatal:
            raise
        except Fault as fault:
            self._report(fault)
            self._scanner.move_to(start)
            self._scanner.skip()

    def _report(self, fault: Fault) -> None:
        if isinstance(fault, AlreadyReported):
            return
        found = (
            fault.rows if isinstance(fault, RaggedRows) else [(fault.line or self._scanner.line, fault.cause)]
        )
        table = self._target[-1][:63] if len(self._target) > 1 else None
        self._workspace.problems += [Problem(cause, self._source, line, table) for line, cause in found]
        if len(self._workspace.problems) >= MOST_FAULTS:
            raise Fatal("the rest was not read; is this a MATPOWER case?")

    def _statement(self, word: str, line: int) -> None:
        running = not self._blocks or self._blocks[-1].running
        if word == "function" and not self._blocks:
            self._function()
        elif self._ended:
            raise Fatal("a statement follows the `end` of the case's function")
        elif word == "if" or word in _OTHER_BLOCKS:
            self._open_block(word, line, running)
        elif word in ("else", "elseif"):
            self._next_branch()
        elif word in _ENDS:
            self._close_block()
        elif not running:
            self._scanner.skip(_BOUNDARIES)
        elif word == "return":
            self._returned = True
        elif word == "define_constants":
            self._scanner.take()
            self._expressions.arguments()
            self._end_of_statement()
            self._budget.step(len(CONSTANTS))
            self._variables.update({name: number(column) for name, column in CONSTANTS.items()})
        elif word == "[":
            self._assign_several(line)
        else:
            self._assign(line)

    def _function(self) -> None:
        """The first line names the results. A later function would run only if it were called."""
        if self._begun:
            self._returned = True
            return
        self._scanner.take()
        results = self._names() if self._scanner.peek().text == "[" else [self._scanner.name()]
        self._scanner.expect("=")
        self._workspace.results, self._workspace.function_name = results, self._scanner.peek().text
        # MATLAB goes by the file's name, so anything may stand here, `case-5` too.
        self._scanner.skip()

    def _open_block(self, word: str, line: int, running: bool) -> None:
        self._blocks.append(block := _Block(line, running=False, settled=not running or word != "if"))
        check_nesting(len(self._blocks))
        if running and word != "if":
            raise Fault(f"cannot evaluate `{word}`: {_SUPPORTED}")
        self._scanner.take()
        self._condition(block)

    def _next_branch(self) -> None:
        if not self._blocks:
            raise Fault("this `else` has no `if`")
        block = self._blocks[-1]
        if self._scanner.take().text == "elseif":
            self._condition(block)
        else:
            block.running, block.settled = not block.settled, True

    def _condition(self, block: _Block) -> None:
        block.running = False
        if block.settled:
            self._scanner.skip(_BOUNDARIES)
            return
        block.settled = True  # If the condition cannot be evaluated, no branch runs.
        self._budget.numbers((condition := floats(self._expressions.value())).size)
        block.running = block.settled = bool(condition.size and truth(condition).all())

    def _close_block(self) -> None:
        if self._blocks:
            self._blocks.pop()
        elif self._workspace.results:
            self._ended = True
        else:
            raise Fault("this `end` closes nothing")
        self._scanner.take()

    def _names(self) -> list[str]:
        scanner, names = self._scanner, []
        scanner.expect("[")
        while not scanner.accept("]"):
            names.append("~" if scanner.accept("~") else scanner.name())
            scanner.accept(",")
        return names

    def _end_of_statement(self) -> None:
        if self._scanner.peek().text not in STATEMENT_ENDS:
            raise self._scanner.unexpected("the end of the statement")

    def _assign_several(self, line: int) -> None:
        names = self._names()
        self._scanner.expect("=")
        try:
            values = functions.several_results(
                self._scanner.name(), self._expressions.arguments(), len(names)
            )
            self._end_of_statement()
        except Fault:
            self._variables.update(dict.fromkeys(names, Unknown()))
            raise
        for name, value in zip(names, values, strict=True):
            self._variables[name] = stored(value, line, self._budget)

    def _assign(self, line: int) -> None:
        scanner = self._scanner
        if scanner.peek().kind != "name":
            raise scanner.unexpected("a statement")
        self._target = [scanner.name()]
        while scanner.accept("."):
            self._target.append(scanner.name())
            check_nesting(len(self._target))
        if not scanner.assignment_follows():
            name, self._target = ".".join(self._target), []
            raise Fault(f"cannot evaluate this statement, which begins with {quoted(name)}: {_SUPPORTED}")
        if scanner.accept("="):
            self._assign_whole(line)
        else:
            self._assign_part(line)

    def _owner(self) -> dict[str, Value]:
        """The struct that holds the target, made if need be."""
        owner = self._variables
        for name in self._target[:-1]:
            inner = known(owner.setdefault(name, {}))
            if isinstance(inner, Array) and not inner.data.size:
                inner = owner[name] = {}
            if not isinstance(inner, dict):
                raise Fault(f"{quoted(name)} is not a struct")
            owner = inner
        return owner

    def _assign_whole(self, line: int) -> None:
        try:
            result = self._expressions.value()
            self._end_of_statement()
            value = stored(result, line, self._budget, len(self._target))
        except Fault:
            self._forget_target()
            raise
        self._owner()[self._target[-1]] = value

    def _forget_target(self) -> None:
        # A struct is kept, so that its tables can still be checked after `mpc = change(mpc)`.
        owner, name = self._owner(), self._target[-1]
        if not isinstance(owner.get(name), dict):
            owner[name] = Unknown()

    def _assign_part(self, line: int) -> None:
        scanner, braces = self._scanner, self._scanner.peek().text == "{"
        table = array_of(self._owner().setdefault(self._target[-1], Array(np.empty((0, 0)))))
        subscripts = self._expressions.subscripts(table)
        scanner.expect("=")
        if not braces and scanner.accept_deletion():
            indexing.delete(table, subscripts, self._budget)
            return
        value = stored(self._expressions.value(), line, self._budget, len(self._target) + braces)
        self._end_of_statement()
        indexing.assign(table, subscripts, cell(value) if braces else array_of(value), line, self._budget)
