"""Small cases and lists of contingencies for them."""

from tests.harness.case_files import PLAIN, edited, read
from tests.harness.paths import CASES
from tieline_grid.io.contingency_lists import opened_list, with_list_file

OUTAGES = CASES / "plain_outages.csv"
LAST_BRANCH = "\t3\t9\t0.015\t0.12\t0\t75\t0\t0\t0\t0\t1\t-360\t360;\n"


def plain_with_branches(*lines):
    """The text of the plain case with more branches, from row 13, each as (from bus, to bus, x)."""
    rows = "".join(f"{start} {end} 0 {x} 0 70 0 0 0 0 1 -360 360;\n" for start, end, x in lines)
    return edited(PLAIN, LAST_BRANCH, LAST_BRANCH + rows)


def with_list(content, case=None):
    """The case, by default the plain one, with the list in this text or these bytes."""
    raw = content if isinstance(content, bytes) else content.encode()
    return with_list_file(case or read(PLAIN), opened_list(raw, "list"))


def in_rows(case):
    """For each name, its branches, generators and DC lines by the rows that results use."""
    return {
        each.name: tuple(case.rows(table)[list(part)].tolist() for table, part in each.by_table().items())
        for each in case.contingencies
    }
