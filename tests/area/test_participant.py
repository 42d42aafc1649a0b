"""An area's own guards."""

import logging

import numpy as np
import pytest

from tests.harness.cases import whole_case
from tests.harness.links import links_for, run
from tests.harness.refusals import refusal
from tieline.partition.splitting import split_case
from tieline_area.session import admm
from tieline_area.session.participant import Participant, Policy
from tieline_core.errors import RunFailed
from tieline_protocol import Open, Refusal
from tieline_protocol.admm import Begin
from tieline_protocol.newton import Factorise, Start
from tieline_protocol.problem import Setup

PART = split_case(whole_case())[0]
EMPTY = Setup(open_ties=[], exterior=np.zeros((0, 0)), islands=[], shed_cost=None, diagnose=False)
NEXT = {"run_id": "a", "round": 2, "after": 1}


def opening(run_id, method="admm"):
    return Open(run_id=run_id, round=1, method=method)


def refusal_code(participant, request):
    return refusal(participant.handle, request, kind=Refusal).code


def test_open_runs_are_limited_and_abandoned_ones_expire():
    now = [0.0]
    participant = Participant(PART, Policy(max_runs=2, run_expiry_s=100), clock=lambda: now[0])
    participant.handle(opening("a"))
    participant.handle(opening("b"))
    assert refusal_code(participant, opening("c")) == "busy"
    now[0] = 60
    participant.handle(opening("c"))
    now[0] = 161
    participant.expire()
    assert len(participant.open_runs) == 0


def test_an_area_can_refuse_newton_rounds_even_inside_another_methods_run():
    links = links_for(whole_case(), Policy(allow_newton=False))
    with pytest.raises(RunFailed, match="refuse the method newton"):
        run(links, {"method": "newton"})
    participant = links[0].participant
    participant.handle(opening("a"))
    assert (
        refusal_code(participant, Factorise(**NEXT, start=Start(setup=EMPTY, price_scale=1, power_scale=1)))
        == "method_refused"
    )


def test_a_matrix_of_the_wrong_size_is_refused():
    participant = Participant(PART)
    participant.handle(opening("a"))
    assert refusal_code(participant, Begin(**NEXT, setup=EMPTY)) == "bad_message"


def test_versions_cannot_be_guessed_from_the_data():
    same, other = (Participant(PART, secret=secret).handle(opening("a")) for secret in (b"one", b"two"))
    assert same.data_version == Participant(PART, secret=b"one").data_version != other.data_version
    assert same.topology_version != other.topology_version


def test_an_unforeseen_error_quotes_nothing(monkeypatch, caplog):
    monkeypatch.setattr(admm, "merit_orders", lambda *problem: float("bus 4711 costs 31.41"))
    with caplog.at_level(logging.DEBUG), pytest.raises(RunFailed, match="ValueError") as failure:
        run(links_for(whole_case()))
    assert "4711" not in str(failure.value) + caplog.text


def test_a_run_that_needs_a_later_release_is_refused_by_name():
    request = Open(run_id="a", round=1, method="admm", needs=["time travel"])
    with pytest.raises(Refusal, match="does not support time travel"):
        Participant(PART).handle(request)
    assert "needs" not in opening("a").model_dump_json()
