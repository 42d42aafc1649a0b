import json

from tests.harness.refusals import error_of
from tieline_grid.case import Contract, Terms

TERMS, RESERVES = "/v1/data/terms", "/v1/data/reserves"
AS_JSON = {"content-type": "application/json"}
NONE = {"max_export_mw": None, "max_import_mw": None, "contracts": [], "reserve_mw": 0, "assistance": False}
OWN = {
    "max_export_mw": 150,
    "max_import_mw": 80,
    "contracts": [{"area": 1, "export_mw": 100}],
    "reserve_mw": 150,
    "assistance": True,
}
ZONE = {"name": "Süd 'x'", "shared": True, "need_mw": 60, "units": [{"row": 9, "price": 3, "max_mw": 50}, 7]}


def accepted(response):
    assert response.status_code == 200, response.text
    return response.json()


def terms_in(response):
    return {name: accepted(response)[name] for name in NONE}


def test_a_put_replaces_all_terms_and_takes_any_answer_back(area):
    operator = area.operator
    assert terms_in(operator.get(TERMS)) == NONE
    answer = operator.put(TERMS, json=OWN)
    assert terms_in(answer) == OWN
    assert area.service.participant.case.terms == (Terms(2, 150, 80, 150, True, (Contract(1, 100),)),)
    for body in (answer.content, operator.get(TERMS).content):
        assert accepted(operator.put(TERMS, content=body, headers=AS_JSON)) == answer.json()
    assert terms_in(operator.put(TERMS, json={"max_import_mw": 0})) == NONE | {"max_import_mw": 0}
    assert terms_in(operator.put(TERMS, json=dict.fromkeys(NONE))) == NONE
    operator.put(TERMS, json=OWN)
    assert terms_in(operator.delete(TERMS)) == NONE
    assert area.service.participant.case.terms == ()


def test_bad_terms_and_zones_are_refused_by_field_and_change_nothing(area):
    def contracts(*pairs):
        return {"contracts": [{"area": other, "export_mw": mw} for other, mw in pairs]}

    def zones(*changes):
        return {"zones": [ZONE | each for each in changes]}

    bad_terms = [
        ({"max_export_mw": -1}, "max_export_mw"),
        ({"max_import_mw": float("nan")}, "max_import_mw"),
        ({"max_import_mw": float("inf")}, "max_import_mw"),
        ({"reserve_mw": "150"}, "reserve_mw"),
        ({"reserve_mw": True}, "reserve_mw"),
        ({"reserve_mw": 10**400}, "reserve_mw"),
        ({"assistance": 1}, "assistance"),
        ({"max_export": 5}, "max_export"),
        ({"contracts": [{"area": 1}]}, "contracts.0.export_mw"),
        (contracts((2, 5)), "contracts.0.area"),
        (contracts((True, 5)), "contracts.0.area"),
        (contracts((1, 5), (1, 6)), "contracts.1.area"),
        (contracts((1, -1e8)), "contracts.0.export_mw"),
        (contracts(*((other, 1) for other in range(3, 2000))), "contracts"),
    ]
    bad_zones = [
        ({}, "zones"),
        (zones({"need_mw": -1}), "zones.0.need_mw"),
        (zones({"name": "a\nb"}), "zones.0.name"),
        (zones({}, {"name": "süd  'X'"}), "zones.1.name"),
        (zones({"id": 4}, {"id": 4, "name": "B"}), "zones.1.id"),
        (zones({"units": [1]}), "zones.0.units.0.row"),
        (zones({"units": [7, 7]}), "zones.0.units.1.row"),
        (zones({"units": [True]}), "zones.0.units.0.row"),
        (zones({"batteries": [2]}), "zones.0.batteries.0"),
        (zones({}, {"name": "B", "units": [9]}), "zones.1.units"),
    ]
    for path, good, cases in ((TERMS, OWN, bad_terms), (RESERVES, zones({}), bad_zones)):
        accepted(area.operator.put(path, json=good))
        before = area.operator.get(path).json()
        for body, field in cases:
            response = area.operator.put(path, content=json.dumps(body), headers=AS_JSON)
            assert error_of(response) == (422, "invalid"), body
            assert response.json()["error"]["message"].startswith(f"{field}: "), response.text
        assert error_of(area.operator.put(path, json=good | {"data_version": "old"})) == (409, "conflict")
        assert error_of(area.operator.delete(path, params={"data_version": "old"})) == (409, "conflict")
        assert area.operator.get(path).json() == before


def test_a_zone_keeps_its_id_and_a_new_one_gets_another(area):
    first = accepted(area.operator.put(RESERVES, json={"zones": [ZONE | {"batteries": [1]}]}))
    units = [
        {"row": 7, "name": None, "price": 0, "max_mw": None},
        {"row": 9, "name": None, "price": 3, "max_mw": 50},
    ]
    assert first["zones"] == [ZONE | {"id": 1, "units": units, "batteries": [1]}]
    assert accepted(area.operator.put(RESERVES, json=area.operator.get(RESERVES).json())) == first
    both = accepted(area.operator.put(RESERVES, json={"zones": [{"name": "New", "need_mw": 0}, ZONE]}))
    assert {zone["name"]: zone["id"] for zone in both["zones"]} == {ZONE["name"]: 1, "New": 2}
    assert accepted(area.operator.delete(RESERVES))["zones"] == []
