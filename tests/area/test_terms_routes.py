import json
from dataclasses import replace

from tests.harness.cases import area_cases
from tests.harness.listeners import running_area
from tests.harness.refusals import error_of
from tieline.launch import backups
from tieline_grid.case import Contract, Terms
from tieline_grid.io.writing import case_text

TERMS, RESERVES, PERIODS = "/v1/data/terms", "/v1/data/reserves", "/v1/data/periods"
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
        twice = json.dumps(good)[:-1] + ", " + json.dumps(good)[1:]
        assert error_of(area.operator.put(path, content=twice, headers=AS_JSON)) == (422, "invalid")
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


def test_units_go_by_name_and_come_back_although_names_repeat(area):
    named = replace(area_cases()[1], equipment_names={"gen": ("CT", "CT", "Steam", "CT", "")})
    accepted(area.operator.put("/v1/data/file", content=case_text(named)))
    zones = {"zones": [ZONE | {"units": ["steam", 7, {"row": 10, "max_mw": 1e7}]}]}
    answer = accepted(area.operator.put(RESERVES, json=zones))
    units = [(each["row"], each["name"], each["max_mw"]) for each in answer["zones"][0]["units"]]
    assert units == [(7, "CT", None), (8, "Steam", None), (10, None, None)]
    assert accepted(area.operator.put(RESERVES, json=answer)) == answer
    for unit in ("CT", {"row": 8, "name": "CT"}):
        assert area.operator.put(RESERVES, json={"zones": [ZONE | {"units": [unit]}]}).status_code == 422


def notices(response):
    return " ".join(accepted(response)["notices"])


def test_terms_that_cannot_be_met_are_taken_with_a_notice(area):
    def sold(**by_area):
        return {"contracts": [{"area": int(key[1:]), "export_mw": mw} for key, mw in by_area.items()]}

    # The ties carry 520 MW. In ten minutes the units give 15 + 15 + 20 + 120 + 100 MW, and the battery 120.
    for terms, words in [
        (sold(_7=5), "area 7 does not count"),
        (sold(_1=-521), "area 1, -521.0 MW, is beyond the 520.0 MW"),
        (sold(_1=300, _3=300), "sum of the contracts, 600.0 MW"),
        ({"max_export_mw": 150_000}, "max_export_mw, 150,000.0 MW, is far beyond"),
        ({"reserve_mw": 391}, "391.0 MW, is beyond the 390.0 MW"),
    ]:
        assert words in notices(area.operator.put(TERMS, json=terms))
        assert words in notices(area.operator.get(TERMS))
        assert words in notices(area.operator.get("/v1/area"))
    assert notices(area.operator.put(TERMS, json=OWN | {"max_export_mw": 1000, "reserve_mw": 390})) == ""
    ties_out = {"branches": [{"row": row, "in_service": False} for row in (50, 51, 54)]}
    assert "100.0 MW, is beyond the 60.0 MW" in notices(area.operator.patch("/v1/data", json=ties_out))
    dear = {"zones": [ZONE | {"units": [{"row": 9, "price": 9000}]}]}
    assert "reserve offer of generator 9 is 9,000" in notices(area.operator.put(RESERVES, json=dear))
    short = {"zones": [ZONE | {"need_mw": 371}]}
    assert "beyond the 370.0 MW" in notices(area.operator.put(RESERVES, json=short))


def test_each_term_changes_the_version_and_outlasts_a_restart_and_a_restore(kits, tmp_path):
    kit, backup = kits / "area-2", str(tmp_path / "backup")

    def held(operator):
        return [accepted(operator.get(path)) for path in (TERMS, RESERVES)]

    with running_area(kit) as area:
        bodies = [{}, *({name: value} for name, value in OWN.items()), OWN]
        versions = [accepted(area.operator.put(TERMS, json=body))["data_version"] for body in bodies]
        zones = [ZONE | {"batteries": [1], "id": 7}, {"name": "zone 2", "need_mw": 0.1, "shared": True}]
        versions += [accepted(area.operator.put(RESERVES, json={"zones": zones}))["data_version"]]
        assert len(set(versions)) == len(versions)
        before = held(area.operator)
    backups.back_up(backups.find_site(None, kit), backup, replace=False)
    with running_area(kit) as area:
        assert held(area.operator) == before
        area.operator.delete(RESERVES)
        assert accepted(area.operator.delete(TERMS))["data_version"] == versions[0]
    backups.restore(backups.find_site(None, kit), backup)
    with running_area(kit) as area:
        assert held(area.operator) == before


def test_an_upload_keeps_what_it_lacks_and_a_reset_says_what_it_discards(area):
    operator, kit = area.operator, area_cases()[1]
    operator.put(TERMS, json=OWN)
    operator.put(RESERVES, json={"zones": [ZONE | {"batteries": [1]}]})
    with_both = operator.get("/v1/data/file").content
    order = [3, 0, 2]  # Generator 9 is now first, and 7 is gone.
    tables = {name: getattr(kit, name)[order] for name in ("gen", "gencost", "ramps")}
    told = notices(operator.put("/v1/data/file", content=case_text(replace(kit, whole_rows={}, **tables))))
    for words in (
        "has no terms, so the present ones are kept",
        "no usable reserve zones",
        "them: generator 7.",
    ):
        assert words in told
    assert terms_in(operator.get(TERMS)) == OWN
    (zone,) = operator.get(RESERVES).json()["zones"]
    assert (zone["units"], zone["batteries"]) == ([{"row": 1, "name": None, "price": 3, "max_mw": 50}], [1])
    operator.put(TERMS, json={"reserve_mw": 5})
    assert "The terms (reserve_mw 5) are replaced" in notices(
        operator.put("/v1/data/file", content=with_both)
    )
    assert terms_in(operator.get(TERMS)) == OWN
    told = notices(operator.post("/v1/data/reset"))
    assert "and 100 MW sold to area 1) are replaced by the kit's (none)" in told
    assert "The reserve zones ('Süd 'x'') are replaced by the kit's (none)" in told
    assert (terms_in(operator.get(TERMS)), operator.get(RESERVES).json()["zones"]) == (NONE, [])


def test_a_forecasts_terms_are_judged_too_and_follow_their_zone(kits):
    with running_area(kits / "area-2") as area:
        operator = area.operator
        operator.put(TERMS, json={"max_export_mw": 150})
        operator.put(RESERVES, json={"zones": [{"name": "A", "need_mw": 0}, ZONE]})
        columns = {
            "max_export_mw:2": [9, 9],
            "contract:2:8": [9, 9e3],
            "reserve:1": [0, 0],
            "reserve:2": [1, 999],
        }
        told = notices(operator.put(PERIODS, json={"time": [1, 2], **columns}))
        assert "what is stated, by 'max_export_mw:2', 'reserve:1' and 'reserve:2'." in told
        assert "'contract:2:8' at time 2: The contract with area 8, 9,000.0 MW, is beyond" in told
        assert "'reserve:2' at time 2: The need of reserve zone 'Süd 'x'', 999.0 MW" in told
        assert "area 8 does not count" in told
        assert "by 'max_export_mw:2' and 'contract:2:8'." in notices(operator.delete(TERMS))
        told = notices(operator.put(RESERVES, json={"zones": [ZONE | {"id": 1}]}))
        assert "Left out of the forecast" in told
        before = operator.get(PERIODS).json()
        assert (before["columns"]["reserve:1"], "reserve:2" in before["columns"]) == ([1, 999], False)
    with running_area(kits / "area-2") as area:
        assert area.operator.get(PERIODS).json() == before
