"""Reading the tables and the report that a result is shown in."""

import csv
import io

from tieline.report.files import write_outputs

CHEAP_OVERLOADS = 5
"""At this contingency cost, the example overloads ties and a line of its first area."""
ONE_OVERLOAD = 100
"""At this one, only that line."""


def rows_of(response):
    assert response.is_success, response.text
    return list(csv.DictReader(io.StringIO(response.content.decode("utf-8-sig"))))


def table(directory, name):
    with (directory / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def report_of(tabs, result, directory):
    write_outputs(result, directory)
    tabs.set_offline(True)
    page = tabs.new_page()
    page.goto((directory / "report.html").as_uri())
    return page
