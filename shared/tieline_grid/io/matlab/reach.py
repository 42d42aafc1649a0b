"""What a statement could change, judged by its words alone."""

from collections import Counter

SHOWING = frozenset({"clc", "close", "disp", "display", "format", "fprintf", "printf", "warning"})
CLEARING = frozenset({"clear", "clearvars"})
# These can change any variable or file, or keep the rest of the file from running.
_FAR_REACHING = frozenset(
    {"eval", "evalc", "evalin", "assignin", "feval", "builtin", "str2func", "run", "source"}
    | {"cellfun", "arrayfun", "system", "unix", "dos", "return", "while"}
)


def is_contained(words: Counter[str], assignments: int) -> bool:
    """Whether what the scanner skipped is one statement, which sets nothing but its targets."""
    unclosed = words["'"] or words['"']
    return words["="] == assignments and not unclosed and _FAR_REACHING.isdisjoint(words)
