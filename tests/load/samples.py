"""A small synthetic town, which the tests save in many forms, and what it must mean."""

import csv
import io
from fractions import Fraction as F

import numpy as np
import pytest
import yaml

from ecp_audit.errors import InputError
from ecp_audit.load.instance import read_city

ZONES = [
    ["tract", "name", "people", "young", "old"],
    ["06001400100", "Peña Alta", "1200", "0.45", "0.55"],
    ["4001.10", "Mill, East", "850", "0.5", "0.5"],
    ["NO", "Örn", "12345", "0.125", "0.875"],
]
SITES = [["site", "beds", "new"], ["A", "14000", "no"], ["Bé", "2500.5", "yes"]]
TIMES = [
    ["tract", "A", "Bé"],
    ["06001400100", "8.5", "12.25"],
    ["4001.10", "3", "1200.5"],
    ["NO", "0.1", "7.75"],
]
CITY = {
    "zones": {
        "file": "zones.csv",
        "id": "tract",
        "name": "name",
        "demand": "people",
        "groups": {"Young": "young", "Old": "old"},
    },
    "facilities": {"file": "sites.csv", "id": "site", "capacity": "beds", "candidate": "new"},
    "travel_times": {"file": "times.csv"},
}
MEANING = {
    "zones": {
        "06001400100": ("Peña Alta", 1200, {"Young": 540, "Old": 660}),
        "4001.10": ("Mill, East", 850, {"Young": 425, "Old": 425}),
        "NO": ("Örn", 12345, {"Young": F("1543.125"), "Old": F("10801.875")}),
    },
    "facilities": {"A": (14000, False), "Bé": (F("2500.5"), True)},
    "times": {
        "06001400100": [F("8.5"), F("12.25")],
        "4001.10": [3, F("1200.5")],
        "NO": [F("0.1"), F("7.75")],
    },
}


def times_of(city):
    """Each zone's exact times by facility, with None for no route."""

    def time(zone, facility):
        pair = city.travel.find(np.array([zone]), np.array([facility]))
        return None if pair[0] < 0 else city.travel.exact(pair)[0]

    columns = range(len(city.facilities))
    return {name: [time(z, f) for f in columns] for z, name in enumerate(city.zones.ids)}


def meaning(city):
    zones = city.zones
    return {
        "zones": {
            name: (
                zones.names[z],
                zones.demand[z],
                {group: part[z] for group, part in zones.group_demand.items()},
            )
            for z, name in enumerate(zones.ids)
        },
        "facilities": {each.id: (each.capacity, each.candidate) for each in city.facilities},
        "times": times_of(city),
    }


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return text.getvalue()


def save(folder, files=(), **changes):
    """Write the town. `files` replaces files by name; a dict is merged into its top-level key."""
    for name, content in {
        "zones.csv": ZONES,
        "sites.csv": SITES,
        "times.csv": TIMES,
        **dict(files),
    }.items():
        text = as_csv(content) if isinstance(content, list) else content
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    city = dict(CITY)
    for key, value in changes.items():
        city[key] = {**city.get(key, {}), **value} if isinstance(value, dict) else value
        if isinstance(value, dict):
            city[key] = {name: item for name, item in city[key].items() if item is not None}
    (folder / "city.yaml").write_text(yaml.safe_dump(city, sort_keys=False))
    return folder / "city.yaml"


def changed(rows, row, column, text):
    copy = [list(cells) for cells in rows]
    copy[row][column] = text
    return copy


def mistakes(path, read=read_city):
    """Each mistake as `file:line: message | fix`, with the folder left out."""
    with pytest.raises(InputError) as caught:
        read(path)
    texts = [f"{m.place}: {m.message} | {m.fix}" for m in caught.value.mistakes]
    return [text.replace(f"{path.parent}/", "") for text in texts]


def the_mistake(path, start, *parts, read=read_city):
    (text,) = mistakes(path, read)
    assert text.startswith(start), text
    assert all(part in text for part in parts), text


def has_notice(city, *parts):
    return any(all(part in notice for part in parts) for notice in city.notices)
