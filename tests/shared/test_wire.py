"""The messages are strict, and `docs/explanation/privacy.md` lists every field of them."""

import json
import re
import typing

import numpy as np
import pytest
from pydantic import ValidationError

from tests.harness.paths import CHECKOUT
from tieline_protocol import EXCHANGES
from tieline_protocol.admm import Solved
from tieline_protocol.base import Envelope, Message, Reply, Request
from tieline_protocol.status import Heartbeat, HeartbeatReply, Receipt, StatusUpdate


def models_within(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Message):
        yield annotation
        for field in annotation.model_fields.values():
            yield from models_within(field.annotation)
    for argument in typing.get_args(annotation):
        yield from models_within(argument)


def own_fields(model):
    inherited = next(base for base in model.__mro__[1:] if base in (Request, Reply, Envelope, Message))
    return set(model.model_fields) - set(inherited.model_fields)


def test_the_docs_list_exactly_the_fields_that_cross_a_border():
    roots = [
        Envelope,
        Request,
        StatusUpdate,
        Receipt,
        Heartbeat,
        HeartbeatReply,
        *(model for pair in EXCHANGES.values() for model in pair),
    ]
    models = {model for root in roots for model in models_within(root)}
    page = (CHECKOUT / "docs" / "explanation" / "privacy.md").read_text(encoding="utf-8")
    listed = {
        (name, field)
        for name, fields in re.findall(r"^\| `([A-Z]\w+)` \| ([^|]*) \|", page, re.MULTILINE)
        for field in re.findall(r"`(\w+)`", fields)
    }
    assert listed == {(model.__name__, field) for model in models for field in own_fields(model)}


def test_arrays_travel_exactly():
    zeta = np.random.default_rng(0).normal(size=7) * 10.0 ** np.arange(-150, 200, 50)
    assert (Solved.model_validate_json(Solved(zeta=zeta, cost=1).model_dump_json()).zeta == zeta).all()


@pytest.mark.parametrize(
    "change",
    [
        {"load": 1},
        {"cost": float("nan")},
        {"zeta": {"shape": [1], "data": "AAAAAAAA+H8="}},
        {"zeta": {"shape": [2], "data": "AAAAAAAAAAA="}},
        {"zeta": {"shape": [1, 1], "data": "AAAAAAAAAAA="}},
        {"zeta": {"shape": [10**9], "data": ""}},
        {"zeta": {"shape": [1], "data": "not base64 é"}},
        {"zeta": [0.0]},
    ],
)
def test_a_malformed_message_is_refused(change):
    good = {"zeta": {"shape": [1], "data": "AAAAAAAAAAA="}, "cost": 1}
    assert Solved.model_validate_json(json.dumps(good)).zeta == [0]
    with pytest.raises(ValidationError):
        Solved.model_validate_json(json.dumps(good | change))
