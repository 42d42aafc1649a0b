"""Running a case file's statements: assignments and `if`. Anything else that would run is a problem.

The exception is a statement that can only set what nobody reads. It leaves an `Unknown` behind, which
becomes a problem if it is needed after all.
"""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass

import numpy as np

from tieline_core.errors import Problem
from tieline_core.text import quoted
from tieline_grid.io.matlab import functions, operators
from tieline_grid.io.matlab.expressions import Expressions, Loader, RaggedRows
from tieline_grid.io.matlab.functions import CONSTANTS
from tieline_grid.io.matlab.scanner import STATEMENT_ENDS, Scanner
from tieline_grid.io.matlab.values import (
    Array,
    Fatal,
    Fault,
    NeedsUnknown,
    Unknown,
    WorkBudget,
    Workspace,
    array_of,
    cell,
    check_nesting,
    floats,
    number,
    stored,
    truth,
)

MOST_FAULTS = 100
_OTHER_BLOCKS = frozenset({"for", "parfor", "while", "switch", "try"})
_ENDS = frozenset({"end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction"})
_OPENING = _OTHER_BLOCKS | {"if", "elseif"}
_BOUNDARIES = STATEMENT_ENDS | _OTHER_BLOCKS | _ENDS | {"if", "else", "elseif"}
_SUPPORTED = "only assignments and `if` are evaluated"
SHOWING = frozenset({"clc", "close", "disp", "display", "format", "fprintf", "printf", "warning"})
CLEARING = frozenset({"clear", "clearvars"})
# These can change any variable or file, or keep the rest of the file from running.
_FAR_REACHING = frozenset(
    {"eval", "evalc", "evalin", "assignin", "feval", "builtin", "str2func", "run", "source"}
    | {"cellfun", "arrayfun", "system", "unix", "dos", "return", "while"}
)


@dataclass
class _Block:
    """An `if`, a loop or another block that has not yet reached its `end`."""

    line: int
    running: bool
    settled: bool
    """Whether no later branch may run."""
    doubt: Unknown | None = None
    """If there is no telling whether its statements run, or how often."""


def evaluate(
    text: str, source: str, wanted: Set[str] | None = None, cases: Loader | None = None
) -> Workspace:
    """`wanted` names the variables and fields that the caller will use. By default, all."""
    workspace, budget = Workspace(wanted), WorkBudget(len(text))
    try:
        with np.errstate(all="ignore"):
            _Statements(Scanner(text, budget), budget, workspace, source, cases).run()
    except Fatal as fault:
        workspace.problems.append(Problem(fault.cause, source, fault.line))
    return workspace


class _Statements:
    """Runs a file's statements in order, and keeps their results in a workspace."""

    def __init__(
        self, scanner: Scanner, budget: WorkBudget, workspace: Workspace, source: str, cases: Loader | None
    ) -> None:
        self._scanner, self._budget, self._workspace, self._source = scanner, budget, workspace, source
        self._variables = workspace.variables
        self._expressions = Expressions(scanner, self._variables, budget, cases)
        self._blocks: list[_Block] = []
        self._begun = self._ended = self._returned = False
        self._targets: list[list[str]] = []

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
        first, self._targets = self._scanner.peek(), []
        try:
            self._statement(first.text, self._scanner.line)
        except Fatal:
            raise
        except Fault as fault:
            unknown = self._unknown(fault)
            self._scanner.move_to(first.start)
            if first.text in _OPENING and self._blocks:
                self._blocks[-1].doubt = unknown
                is_plain = self._expressions.is_one_value_after_keyword()
                contained = is_contained(self._scanner.skip(), len(self._targets)) and is_plain
            else:
                contained = is_contained(self._scanner.skip(), 1) and bool(self._targets)
            self._give_up(unknown, contained)

    def _unknown(self, fault: Fault) -> Unknown:
        if isinstance(fault, NeedsUnknown):
            return fault.unknown
        own = fault.line or self._scanner.line, fault.cause
        found = fault.rows if isinstance(fault, RaggedRows) else [own]
        table = next((target[-1][:63] for target in self._targets if len(target) > 1), None)
        return Unknown(tuple(Problem(cause, self._source, line, table) for line, cause in found))

    def _give_up(self, unknown: Unknown, contained: bool) -> None:
        """On the statement's targets if it has no other effect and they are unwanted, or else on the file."""
        workspace = self._workspace
        harmless = contained and workspace.wanted is not None
        for target in self._targets:
            harmless &= workspace.is_unwanted(target) and workspace.forget(target, unknown)
        if not harmless:
            workspace.report(unknown)
        if len(workspace.problems) >= MOST_FAULTS:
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
            self._pass_over(self._blocks[-1].doubt)
        elif self._only_shows(word):
            pass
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

    def _only_shows(self, word: str) -> bool:
        """Pass over a statement such as `clc` or `disp(...)`, if that is what comes next."""
        if word in self._variables or not (word in SHOWING or (word in CLEARING and not self._variables)):
            return False
        start = self._scanner.peek().start
        if not (found := is_contained(self._scanner.skip(), 0)):
            self._scanner.move_to(start)
        return found

    def _pass_over(self, doubt: Unknown | None) -> None:
        """A statement that does not run, or one that may."""
        if doubt is None:
            self._scanner.skip(_BOUNDARIES)
        elif not self._only_shows(self._scanner.peek().text):
            assigns = self._scanner.peek().kind == "name" and self._find_target()
            self._give_up(doubt, is_contained(self._scanner.skip(_BOUNDARIES), 1) and assigns)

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
        doubt = self._blocks[-1].doubt if self._blocks and not running else None
        self._blocks.append(block := _Block(line, False, not running or word != "if", doubt))
        check_nesting(len(self._blocks))
        self._scanner.take()
        if word in ("for", "parfor") and (running or doubt):
            self._scanner.accept("(")
            self._targets = [[self._scanner.name()]]
        if running and word != "if":
            raise Fault(f"cannot evaluate `{word}`: {_SUPPORTED}", line)
        if doubt:
            raise NeedsUnknown(doubt)
        self._condition(block)

    def _next_branch(self) -> None:
        if not self._blocks:
            raise Fault("this `else` has no `if`")
        block = self._blocks[-1]
        if self._scanner.take().text == "elseif":
            if block.doubt:
                raise NeedsUnknown(block.doubt)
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
        self._targets = [[name] for name in names]
        values = functions.several_results(self._scanner.name(), self._expressions.arguments(), len(names))
        self._end_of_statement()
        for name, value in zip(names, values, strict=True):
            self._variables[name] = stored(value, line, self._budget)

    def _assign(self, line: int) -> None:
        scanner, first = self._scanner, self._scanner.peek()
        if first.kind != "name":
            raise scanner.unexpected("a statement")
        if not self._find_target():
            what = f"this statement, which begins with {quoted(first.text)}"
            raise Fault(f"cannot evaluate {what}: {_SUPPORTED}")
        if scanner.accept("="):
            self._assign_whole(self._targets[0], line)
        else:
            self._assign_part(self._targets[0], line)

    def _find_target(self) -> bool:
        scanner, target = self._scanner, [self._scanner.name()]
        while scanner.accept("."):
            target.append(scanner.name())
            check_nesting(len(target))
        if found := scanner.assignment_follows():
            self._targets = [target]
        return found

    def _assign_whole(self, target: list[str], line: int) -> None:
        try:
            result = self._expressions.value()
            self._end_of_statement()
            value = stored(result, line, self._budget, len(target))
        except Fault as fault:
            self._workspace.forget(target, self._unknown(fault))
            raise
        self._workspace.owner(target)[target[-1]] = value

    def _assign_part(self, target: list[str], line: int) -> None:
        scanner, braces = self._scanner, self._scanner.peek().text == "{"
        owner = self._workspace.owner(target)
        is_new = target[-1] not in owner
        table = array_of(owner.setdefault(target[-1], Array(np.empty((0, 0)))))
        subscripts = self._expressions.subscripts(table)
        scanner.expect("=")
        if not braces and scanner.accept_deletion():
            operators.delete(table, subscripts, self._budget)
            return
        value = stored(self._expressions.value(), line, self._budget, len(target) + braces)
        self._end_of_statement()
        part = cell(value) if braces else array_of(value)
        if is_new:
            table.data = table.data.astype(part.data.dtype)
        operators.assign(table, subscripts, part, line, self._budget)


def is_contained(words: Counter[str], assignments: int) -> bool:
    """Whether what the scanner skipped is one statement, which sets nothing but its targets."""
    unclosed = words["'"] or words['"']
    return words["="] == assignments and not unclosed and _FAR_REACHING.isdisjoint(words)
