"""Other people's files as they were published, against plain NumPy."""

import csv
import gzip
import json

import numpy as np
import pytest

from ecp_audit.load.instance import read_city
from tests.load.samples import times_of


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def audited(run, path):
    result = run("diagnose", path, "--format", "json")
    assert result.exit_code == 1, result.output
    return json.loads(result.stdout)


def test_devon(real_data, write, run):
    folder = real_data / "raw" / "devon"
    report = audited(run, write(f"""\
zones:
  file: {folder}/admissions.csv
  id: area
  demand: Admissions
  join: [{{file: {folder}/deprivation.csv, id: LSOA name (2011)}}]
  groups: {{Deprived: Income Domain Score}}
  rest: Others
  only_in_matrix: true
facilities: {{file: {folder}/units.geojson, id: Facility_Name}}
travel_times: {{file: {folder}/minutes_by_car.csv, unreachable: [9999]}}
rules: {{hard: [{{id: reach, kind: minimum_service, max: 30}}]}}
"""))  # fmt: skip
    table = rows(folder / "minutes_by_car.csv")
    ids = np.array([row.pop("from_id") for row in table])
    nearest = np.array([list(row.values()) for row in table], float).min(axis=1)
    admissions = {row["area"]: row["Admissions"] for row in rows(folder / "admissions.csv")}
    scores = {
        r["LSOA name (2011)"]: r["Income Domain Score"] for r in rows(folder / "deprivation.csv")
    }
    demand = np.array([admissions[name] for name in ids], float) * (nearest < 9999)
    share = np.array([scores[name] for name in ids], float)
    baseline = report["baseline"]
    assert baseline["mean"] == pytest.approx(np.average(nearest, weights=demand))
    assert baseline["group_means"] == pytest.approx(
        {
            "Deprived": np.average(nearest, weights=demand * share),
            "Others": np.average(nearest, weights=demand * (1 - share)),
        }
    )
    (finding,) = [each for each in report["findings"] if each["rules"] == ["reach"]]
    assert set(finding["zones"]) == set(ids[(nearest > 30) & (demand > 0)])


def test_belo_horizonte(real_data, write, run):
    folder = real_data / "raw" / "belo-horizonte"
    report = audited(run, write(f"""\
zones: {{file: {folder}/land_use.csv, demand: population, group_column: income_decile}}
travel_times: {{file: {folder}/minutes.csv.gz, zone: from_id, facility: to_id, value: travel_time}}
rules: {{hard: [{{id: reach, kind: minimum_service, max: 30}}]}}
"""))  # fmt: skip
    zones = rows(folder / "land_use.csv")
    least = {row["id"]: np.inf for row in zones}
    for row in rows(folder / "minutes.csv.gz"):
        least[row["from_id"]] = min(least[row["from_id"]], float(row["travel_time"]))
    ids, nearest = np.array(list(least)), np.array(list(least.values()))
    demand = np.array([row["population"] for row in zones], float)
    decile = np.array([row["income_decile"] for row in zones])
    served = np.isfinite(nearest) & (demand > 0)

    def mean(among):
        return np.average(nearest[among], weights=demand[among])

    assert np.isinf(nearest).sum() == 35
    assert report["baseline"]["mean"] == pytest.approx(mean(served))
    means = {name: mean(served & (decile == name)) for name in set(decile[served])}
    assert report["baseline"]["group_means"] == pytest.approx(means)
    assert {tuple(each["rules"]): set(each["zones"]) for each in report["findings"]} == {
        (): set(ids[np.isinf(nearest) & (demand > 0)]),
        ("reach",): set(ids[served & (nearest > 30)]),
    }


def test_the_raw_austin_grid_has_its_zeros_and_negatives_reported(real_data, write, run):
    write("id\n" + "".join(f"{cell}\n" for cell in range(1, 3234)), "cells.csv")
    city = "zones: {file: cells.csv, demand: 1}\ntravel_times: {unit: s, file: %s%s}"
    grid = real_data / "raw" / "austin-grid" / "coverage_times.csv"
    result = run("diagnose", write(city % (grid, "")))
    assert result.exit_code == 2
    assert "is negative" in result.stderr
    assert "1,252 zones at 0 from every facility" in result.stderr
    values = read_city(write(city % (grid, ", unreachable: [0, -1]"))).travel.matrix()
    assert values.shape == (3233, 51)
    assert values.min() > 0


def test_a_mapbox_response(real_data, write):
    city = read_city(write(f"""\
unit: s
zones: [{{id: a, demand: 1}}, {{id: b, demand: 1}}]
facilities: [x, y, z]
travel_times: {{file: {real_data}/raw/routing/mapbox_matrix_2x3.json}}
"""))  # fmt: skip
    assert list(map(float, times_of(city)["b"])) == [2351.7, 8315.3, 0]


@pytest.mark.parametrize(("name", "mean"), [("austin", 6.919829), ("washington-dc", 6.199206)])
def test_a_draft_from_a_real_citys_tables_gives_its_known_mean(
    real_data, run, tmp_path, name, mean
):
    own = read_city(real_data / name / "city.yaml").inputs
    tables = sorted(real_data / name / each.path for each in own if each.role == "table")
    assert run("init", *tables, "-o", tmp_path).exit_code == 0
    city = read_city(tmp_path / "city.yaml")
    existing = [not each.candidate for each in city.facilities]
    nearest = city.travel.matrix()[:, existing].min(axis=1) * float(city.travel.scale)
    assert np.average(nearest, weights=city.zones.demand.floats) == pytest.approx(mean, abs=1e-6)
