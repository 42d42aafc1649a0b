"""The columns of a list, which are also the keys of its records."""

from collections.abc import Iterable

from tieline_shared.phrases import listed
from tieline_shared.sheets import plain_heading
from tieline_shared.text import quoted

NAME = "name"
COLUMNS = {"branch": "branch", "gen": "generator", "dcline": "dc_line"}
"""For each table of a case, its column."""
_SPELLINGS = {
    NAME: "name names contingency contingencyname",
    "branch": "branch branches branchrow line lines",
    "gen": "generator generators generatorrow gen gens unit units",
    "dcline": "dcline dclines dclinerow",
}
_MEANINGS = {spelling: meaning for meaning, words in _SPELLINGS.items() for spelling in words.split()}


def meaning_of(heading: str) -> str | None:
    """`NAME`, a table of the case, or None for a column that is not used."""
    return _MEANINGS.get(plain_heading(heading[:100]))


def unused_columns(headings: Iterable[str]) -> list[str]:
    """A doubt, since a mistyped heading would otherwise drop equipment in silence."""
    unused = [quoted(each) for each in headings if not meaning_of(each) and each.casefold() not in ("", "id")]
    return [f"nothing is read from {listed(unused)}"] if unused else []
