import json
import shutil
from contextlib import closing

import pytest

from tests.harness.listeners import running_areas, set_area_settings
from tests.harness.rest import client_for
from tieline_area.store.disclosures import ROUTINE_QUIET_S, DisclosureLog


def everything(log, **filters):
    entries, before = [], None
    while True:
        page = log.page(7, before, filters.get("run_id"), filters.get("payloads", False))
        entries += page.entries
        if (before := page.next_before) is None:
            return entries[::-1]


@pytest.mark.parametrize("payloads", [False, True])
def test_every_answer_to_the_coordinator_is_logged(kits, payloads):
    set_area_settings(kits / "area-1", audit_payloads=payloads)
    with running_areas(kits) as areas:
        peer = areas.peer(1)
        with client_for(peer.url, peer.token, verify=peer.tls) as client:
            answers = [
                client.get("/v1/rounds/profile"),
                client.post("/v1/rounds/open", json={"run_id": "a", "method": "admm"}),
                client.post("/v1/rounds/open", json={"run_id": "b", "method": "none"}),
                client.post("/v1/rounds/close", json={"run_id": "a", "round": 1, "status": None}),
            ]
        entries = areas[1].operator.get("/v1/disclosures?payloads=true").json()["entries"][::-1]
    expected = [("Profile", None), ("Opened", "a"), ("Refusal", "b"), ("Done", "a")]
    assert [(entry["type"], entry["run_id"]) for entry in entries] == expected
    assert [entry["bytes"] for entry in entries] == [len(answer.content) for answer in answers]
    assert [entry["payload"] for entry in entries] == [
        answer.json() if payloads else None for answer in answers
    ]


def test_nothing_is_disclosed_that_cannot_be_logged(areas):
    shutil.rmtree(areas.directory / "area-1" / "state" / "disclosures")
    peer = areas.peer(1)
    with client_for(peer.url, peer.token, verify=peer.tls) as client:
        opening = client.post("/v1/rounds/open", json={"run_id": "a", "method": "admm"})
        for answer in (opening, client.get("/v1/rounds/profile")):
            assert "audit log" in answer.json()["error"]["message"]


def test_the_log_keeps_to_its_room_and_keeps_the_newest(tmp_path):
    with closing(DisclosureLog(tmp_path, 20_000, payloads=True)) as log:
        for number in range(1, 501):
            log.record("Solved", json.dumps({"number": number}).encode(), f"run{number % 2}", number)
            assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000
        log.record("Huge", json.dumps({"data": "x" * 30_000}).encode())
        *entries, huge = everything(log, payloads=True)
        assert len(entries) > 80
        assert [entry.payload["number"] for entry in entries] == list(range(501 - len(entries), 501))
        assert (huge.type, huge.bytes, huge.payload) == ("Huge", 30_012, None)
        assert [entry.id for entry in everything(log, run_id="run1")] == [e.id for e in entries if e.id % 2]


def test_the_log_goes_on_after_a_crash_in_the_middle_of_a_line(tmp_path):
    with closing(DisclosureLog(tmp_path, 20_000, payloads=False)) as log:
        log.record("Opened", b"{}", "a", 0)
    with next(tmp_path.iterdir()).open("ab") as file:
        file.write(b'{"id": 2, "ti')
    with closing(DisclosureLog(tmp_path, 20_000, payloads=False)) as log:
        log.record("Done", b"{}", "a", 1)
        assert [(entry.id, entry.type) for entry in everything(log)] == [(1, "Opened"), (2, "Done")]


def test_repeated_profiles_are_counted_and_a_new_one_is_logged_at_once(tmp_path):
    now = [0.0]
    with closing(DisclosureLog(tmp_path, 20_000, payloads=False, clock=lambda: now[0])) as log:
        for _ in range(50):
            log.record_routine("Profile", b"{}")
        log.record_routine("Profile", b"{ }")
        assert [(entry.bytes, entry.repeats) for entry in everything(log)] == [(2, 0), (2, 48), (3, 0)]
        now[0] += ROUTINE_QUIET_S
        log.record_routine("Profile", b"{ }")
        log.record_routine("Profile", b"{ }")
    assert sum(1 + entry.repeats for entry in everything(log)) == 53
