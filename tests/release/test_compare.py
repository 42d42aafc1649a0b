"""The comparisons notice each kind of break, and let additions pass."""

from typing import Annotated, Literal

import pytest
from fastapi import FastAPI
from pydantic import BaseModel, Field, create_model

from tests.release.compare import REQUIRED, broken, shape
from tests.release.schemas import routes

OLD = {"runs": [{"id": "a", "cost": 1.5, "warm": True, "error": None}]}


def changed(**fields):
    return {"runs": [OLD["runs"][0] | fields]}


@pytest.mark.parametrize(
    ("new", "lines"),
    [
        (changed(added=1) | {"more": []}, []),
        ({}, ["/runs: is gone"]),
        ({"runs": []}, ["/runs: had 1 items, has 0"]),
        ({"runs": [{"id": "a", "cost": 1.5, "warm": True}]}, ["/runs/0/error: is gone"]),
        (changed(cost=None), ["/runs/0/cost: was 1.5, is None"]),
        (changed(warm=1), ["/runs/0/warm: was True, is 1"]),
        (changed(added={REQUIRED: True}), ["/runs/0/added: is now required"]),
    ],
)
def test_values(new, lines):
    assert broken(OLD, new) == lines


def test_a_shape_ignores_values_but_not_fields_or_types():
    assert broken(shape(OLD), shape(changed(id="b", cost=2, error="why"))) == []
    assert broken(shape(OLD), shape(changed(cost="1.5"))) == ["/.runs/[]/.cost/number: is gone"]
    assert len(broken(shape(OLD), shape({"runs": []}))) == 4


class Flat(BaseModel):
    kind: Literal["flat"]
    price: float


class Stepped(BaseModel):
    kind: Literal["stepped"]
    steps: list[float]


class Curved(BaseModel):
    kind: Literal["curved"]
    slope: float


def api(path="/runs", query=None, body=None, tie=None, costs=Flat | Stepped):
    fields = {
        "method": (Literal["a", "b"], "a"),
        "cost": (Annotated[costs, Field(discriminator="kind")], ...),
    }
    options = create_model("Options", **fields | (body or {}))
    run = create_model("Run", ties=(list[create_model("Tie", **tie or {"mw": (float, ...)})] | None, ...))

    def submit(options: options, limit: query or int = 10) -> run: ...

    app = FastAPI()
    app.post(path)(submit)
    return routes(app.openapi())


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ({"path": "/jobs"}, "POST /runs: is gone"),
        ({"query": bool}, "query limit/integer: is gone"),
        ({"tie": {"flow": (float, ...)}}, ".ties/items/.mw: is gone"),
        ({"body": {"hours": (int, ...)}}, ".hours: is now required"),
        ({"body": {"method": (Literal["a", "b"], ...)}}, ".method: is now required"),
        ({"body": {"method": (Literal["a", "c"], "a")}}, ".method/= b: is gone"),
        ({"body": {"method": (Literal["a", "b"], "b")}}, ".method/default: was 'a', is 'b'"),
        ({"costs": Flat | Curved}, ".cost/stepped: is gone"),
    ],
)
def test_a_break_in_a_route_is_found(change, line):
    assert [found for found in broken(api(), api(**change)) if found.endswith(line)]


def test_a_route_may_grow():
    grown = api(
        body={"hours": (int, 1), "method": (Literal["a", "b", "c"], "a")},
        tie={"mw": (float, ...), "price": (float, ...)},
        costs=Flat | Stepped | Curved,
    )
    assert broken(api(), grown) == []
