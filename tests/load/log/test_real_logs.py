"""The figures published with the logs of San Francisco and London."""

import pytest

import ecp_audit

SAN_FRANCISCO = {
    "id": "Call Number",
    "unit": "Unit ID",
    "received": "Received DtTm",
    "dispatched": "Dispatch DtTm",
    "en_route": "Response DtTm",
    "arrived": "On Scene DtTm",
}
URGENT = {"Final Priority": [3]}
AMBULANCE = SAN_FRANCISCO | {"where": URGENT | {"Unit Type": ["MEDIC", "PRIVATE"]}}
LONDON = {
    "id": "IncidentNumber",
    "zone": "IncGeo_WardName",
    "received": ["DateOfCall", "TimeOfCall"],
    "response": "FirstPumpArriving_AttendanceTime",
    "response_unit": "s",
    "min_calls": 1,
}
LONDON_2012 = {"received": ["date", "time"], "response": "firstPumpTime", "response_unit": "s"}


@pytest.fixture
def observe(real_data):
    def observe(folder, keys, within=360):
        (file,) = (real_data / "incidents" / folder).glob("*.gz")
        rules = {"hard": [{"id": "r", "kind": "coverage", "within": within, "share": 0.9}]}
        content = {"unit": "s", "incidents": {"file": file, **keys}, "rules": rules}
        return ecp_audit.observed(ecp_audit.load_city(content))

    return observe


@pytest.mark.parametrize(
    ("folder", "keys", "limit", "figures"),
    [
        (
            "san-francisco",
            SAN_FRANCISCO | {"where": URGENT},
            360,
            (2_953, 65, 366.103285, 542, 1_710),
        ),
        ("san-francisco", SAN_FRANCISCO, 360, (5_118, 174, 543.085190, 1_027, 1_979)),
        ("san-francisco", AMBULANCE, 600, (1_990, 168, 537.117588, 859, 1_467)),
        ("london", LONDON, 360, (11_016, 513, 330.748820, 491, 7_259)),
        ("london-2012", LONDON_2012, 360, (98_412, 0, 320.134425, 490, 69_237)),
    ],
)
def test_published_figures(observe, folder, keys, limit, figures):
    doc = observe(folder, keys, limit)
    found = doc.calls, doc.no_arrival, doc.response.mean, doc.response.p90, doc.calls - doc.late
    assert found == pytest.approx(figures, abs=5e-7)
    assert (doc.left_out, doc.notices) == (0, [])


def test_san_francisco_by_stage_and_from_dispatch(observe, real_data):
    stages = ecp_audit.observed(real_data / "incidents/san-francisco/city.yaml").stages
    assert {k: v.p90 for k, v in stages.items()} == {"handling": 230, "turnout": 129, "travel": 296}
    doc = observe("san-francisco", AMBULANCE | {"clock": "dispatched"}, 600)
    assert (doc.response.p90, doc.calls - doc.late) == (631, 1_754)


@pytest.mark.parametrize("key", [None, "RowID"])
def test_san_franciscos_rows_are_not_taken_for_calls(observe, key):
    with pytest.raises(ecp_audit.InputError, match="write id: Call Number"):
        observe("san-francisco", SAN_FRANCISCO | {"id": key, "where": URGENT})


def test_londons_wards_are_26(observe):
    assert len([cell for cell in observe("london", LONDON).by_zone if cell.name]) == 26
