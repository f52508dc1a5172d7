"""A synthetic county as other tools would export it, and what each export must mean."""

from fractions import Fraction as F
from pathlib import Path

from ecp_audit import load_city
from tests.load.samples import as_csv, times_of

PLACES = ["Quay", "Moor", "Abbey", "Lode", "Fen", "Holt"]
TRACTS = [f"0199900{n}00" for n in (11, 12, 23, 24, 35, 36)]
PEOPLE = [1480, 3120, 905, 2260, 4010, 1735]
SITES = ["West", "East", "Mid"]
MINUTES = [[3, 12, 6], [9, 6, 15], [18, 3, 9], [6, 21, 12], [15, 9, 3], [12, 18, 24]]
# Each set adds up to PEOPLE.
WHITE = [900, 1000, 505, 260, 3010, 735]
BLACK = [380, 1620, 100, 1500, 400, 600]
OTHER = [200, 500, 300, 500, 600, 400]
HISPANIC = [610, 820, 420, 930, 700, 515]


def table(**columns):
    return columns_of(columns)


def columns_of(columns):
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def zones(ids=PLACES, **more):
    return table(zone=ids, population=PEOPLE, **more)


def wide(ids=PLACES, corner="zone", sites=SITES, scale=1):
    rows = ([name, *(time * scale for time in row)] for name, row in zip(ids, MINUTES, strict=True))
    return [[corner, *sites], *rows]


def trips(ids=PLACES, sites=SITES):
    """Zone, site and minutes, by site."""
    return [(z, s, MINUTES[i][j]) for j, s in enumerate(sites) for i, z in enumerate(ids)]


def saved(files):
    for name, content in files.items():
        text = as_csv(content) if isinstance(content, list) else content
        Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return list(files)


def drafted(run, files, *options):
    result = run("init", *saved(files), *options)
    assert result.exit_code == 0, result.output
    assert "To settle" not in result.stderr, result.output
    return load_city()


def stopped(run, files, *parts, options=()):
    result = run("init", *saved(files), *options)
    assert (result.exit_code, Path("city.yaml").exists()) == (2, False), result.output
    assert all(part in result.stderr for part in parts), result.stderr


def assert_county(city, ids=PLACES, sites=SITES, minutes=MINUTES):
    order = [[each.id for each in city.facilities].index(str(site)) for site in sites]
    assert len(city.facilities) == len(sites)
    found = times_of(city)
    assert [[found[str(name)][at] for at in order] for name in ids] == minutes
    assert [city.zones.demand[city.zones.ids.index(str(name))] for name in ids] == PEOPLE


def group_totals(city):
    return sorted(part.total for part in city.zones.group_demand.values())


def totals(*groups):
    return sorted(F(sum(group)) for group in groups)
