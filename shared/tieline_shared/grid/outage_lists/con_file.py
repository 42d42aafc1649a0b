"""A list as a PSS/E contingency file. Circuits and units are counted in the order of the case file."""

import io
import re
from collections.abc import Iterator

from tieline_shared.errors import InputError, Problem
from tieline_shared.grid.contingencies import MAX_ELEMENTS
from tieline_shared.grid.equipment import Place
from tieline_shared.grid.outage_lists.entries import Element, Entry, Found
from tieline_shared.text import quoted

_LONGEST_LINE = 1000
_WORD = re.compile(r"""'([^']*)'|"([^"]*)"|[\u2018\u201c]([^\u2018-\u201d]*)[\u2019\u201d]|(\S+)""")
_VERB, _BUS = "(?:OPEN|TRIP|DISCONNECT|REMOVE)", "(?:BUS )?([0-9]{1,16})"
_BRANCH = re.compile(rf"{_VERB} (?:LINE|BRANCH) FROM {_BUS} TO {_BUS}(?: (?:CKT|CIRCUIT) (\S+))?")
_UNIT = re.compile(rf"{_VERB} (?:UNIT|MACHINE) (\S+) (?:FROM|AT) {_BUS}")
_FORMS = "write `OPEN BRANCH FROM BUS i TO BUS j CIRCUIT n` or `REMOVE UNIT n FROM BUS i`"


def entries_of_con_file(text: str, source: str) -> Iterator[Found]:
    entry: Entry | None = None
    is_faulty = False
    for line, words in _statements(text):
        keyword, where = words[0].upper(), Problem("", source, line)
        if keyword == "CONTINGENCY":
            if entry:
                yield _unended(entry)
            entry, is_faulty = Entry(" ".join(words[1:]), [], where, is_whole=True), False
        elif keyword == "END" and len(words) == 1:
            # One that closes nothing ends the file, or one of several files that were joined.
            if entry and (entry.elements or not is_faulty):
                yield entry
            entry = None
        elif entry is None:
            yield Problem(f"expected CONTINGENCY and a name, not {quoted(' '.join(words), 80)}", source, line)
        elif isinstance(element := _element(words, source, line), Problem):
            is_faulty = True
            yield element
        elif len(entry.elements) <= MAX_ELEMENTS:  # One more than the limit is enough to be refused.
            entry.elements.append(element)
    if entry:
        raise InputError(_unended(entry))


def _unended(entry: Entry) -> Problem:
    return Problem(f"contingency {quoted(entry.name)} has no END", entry.where.source, entry.where.line)


def _statements(text: str) -> Iterator[tuple[int, list[str]]]:
    """The words of each line, without quotation marks and comments."""
    for line, content in enumerate(io.StringIO(text, newline=None), start=1):
        words: list[str] = []
        for word in _WORD.finditer(content.strip()[:_LONGEST_LINE]):
            bare = word[4] or ""
            if bare.startswith(("/", "!")) or (not words and (bare.upper() == "COM" or bare[:1] == "#")):
                break
            before, comment, _ = bare.partition("/*")
            words.append(before or word[word.lastindex or 0].strip())
            if comment:
                break
        if words:
            yield line, words


def _element(words: list[str], source: str, line: int) -> Element | Problem:
    statement = " ".join(words)
    if found := _BRANCH.fullmatch(statement.upper()):
        table, field, order, buses = "branch", "circuit", found[3] or "1", found.groups()[:2]
    elif found := _UNIT.fullmatch(statement.upper()):
        table, field, order, buses = "gen", "unit", found[1], found.groups()[1:]
    else:
        return Problem(f"cannot read {quoted(statement, 80)}: {_FORMS}", source, line)
    if not re.fullmatch("[0-9]{1,6}", order):
        cause = f"a MATPOWER case has no ids such as {quoted(order)}: count from 1, in the order of its rows"
        return Problem(cause, source, line, field=field)
    place = Place(tuple(sorted(map(int, buses))), int(order))
    return Element(table, place, Problem("", source, line, field="unit" if table == "gen" else "branch"))
