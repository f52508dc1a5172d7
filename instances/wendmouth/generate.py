"""Writes the three tables of Wendmouth, a synthetic city: `python generate.py [FOLDER]`.

A river with three bridges divides it. The stations date from before the suburbs to the south and
east, where most low-income households live. Positions are kilometres from the centre.
"""

import csv
import sys
from math import atan2, cos, dist, exp, hypot, radians, sin
from pathlib import Path
from random import Random

SEED = 7
SPACING = 0.8  # Between the centres of neighbouring zones.
ORIGIN = (-30.0, 40.0)  # In the open Atlantic, so that nobody takes it for a real place.
KM_PER_DEGREE = 111.2
BRIDGES = (-4.5, 0.0, 4.0)

# Name: centre, people in a zone at that centre, and their share on a low income.
DISTRICTS = {
    "Old Town": ((0.0, 1.5), 2300, 0.15),
    "Northgate": ((-0.5, 5.0), 1100, 0.10),
    "Westfield": ((-5.0, 2.5), 1200, 0.08),
    "Highcroft": ((4.5, 4.0), 900, 0.12),
    "Millbank": ((-3.0, -2.5), 1300, 0.30),
    "Southmoor": ((1.0, -5.0), 1500, 0.62),
    "Saltings": ((6.5, -2.5), 1400, 0.55),
}
# Id: name, position, and for a candidate its cost.
STATIONS = {
    "S1": ("Central", (0.2, 1.4), None),
    "S2": ("Northgate", (-0.8, 5.0), None),
    "S3": ("Westfield", (-5.2, 2.8), None),
    "S4": ("Highcroft", (4.2, 4.2), None),
    "S5": ("Millbank", (-3.4, -2.2), None),
    "S6": ("Bridge Street", (0.4, -1.6), None),
    "S7": ("Quayside", (4.2, 1.6), None),
    "S8": ("Abbey Road", (-2.6, 2.0), None),
    "S9": ("Ferry Lane", (-7.0, -1.8), None),
    "C1": ("Southmoor School", (1.2, -5.2), 3_200_000),
    "C2": ("Saltings Depot", (6.4, -2.6), 2_800_000),
    "C3": ("Airfield", (4.6, -5.0), 4_100_000),
    "C4": ("Beacon Hill", (7.4, 3.0), 2_500_000),
    "C5": ("West Common", (-5.4, -4.6), 2_600_000),
}


def river(x):
    return 0.9 * sin(x / 2.4) - 0.2


def is_land(x, y):
    angle = atan2(y, x)
    edge = 1 + 0.09 * sin(3 * angle + 1) + 0.05 * sin(5 * angle)
    return hypot(x / 9.6, y / 7.2) < edge and abs(y - river(x)) > 0.42


def road_km(start, end):
    """Roads wind, and cross the river only at a bridge."""
    if (start[1] > river(start[0])) == (end[1] > river(end[0])):
        return 1.25 * dist(start, end)
    return 1.25 * min(dist(start, (x, river(x))) + dist((x, river(x)), end) for x in BRIDGES)


def degrees(x, y):
    lon = ORIGIN[0] + x / (KM_PER_DEGREE * cos(radians(ORIGIN[1])))
    return f"{lon:.4f}", f"{ORIGIN[1] + y / KM_PER_DEGREE:.4f}"


def tables():
    """Each file's rows, by its name."""
    draw = Random(SEED).random
    zones = [["zone", "name", "population", "low_income", "lon", "lat"]]
    minutes, numbers = [["zone", *STATIONS]], dict.fromkeys(DISTRICTS, 0)
    grid = [
        (SPACING * (column + row % 2 / 2), SPACING * 0.866 * row)
        for row in range(14, -15, -1)
        for column in range(-15, 16)
    ]
    for spot in (spot for spot in grid if is_land(*spot)):
        near = {name: exp(-(dist(spot, at) ** 2) / 6) for name, (at, *_) in DISTRICTS.items()}
        people = (60 + sum(near[n] * DISTRICTS[n][1] for n in near)) * (0.7 + 0.6 * draw())
        poor = sum(near[n] * DISTRICTS[n][2] for n in near) / sum(near.values())
        district, zone = max(near, key=near.get), f"Z{len(zones):03}"
        numbers[district] += 1
        name, share = f"{district} {numbers[district]}", f"{poor * (0.8 + 0.4 * draw()):.2f}"
        zones.append([zone, name, round(people), share, *degrees(*spot)])
        pace = 1.4 + 0.3 * draw()  # Minutes a kilometre.
        times = (0.5 + pace * road_km(at, spot) for _, at, _ in STATIONS.values())
        minutes.append([zone, *(f"{time:.1f}" for time in times)])
    stations = [["station", "name", "candidate", "cost", "lon", "lat"]] + [
        [station, name, "yes" if cost else "no", cost or 0, *degrees(*at)]
        for station, (name, at, cost) in STATIONS.items()
    ]
    return {"zones.csv": zones, "stations.csv": stations, "minutes.csv": minutes}


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent
    for file, rows in tables().items():
        with (folder / file).open("w", encoding="utf-8", newline="") as stream:
            csv.writer(stream, lineterminator="\n").writerows(rows)
