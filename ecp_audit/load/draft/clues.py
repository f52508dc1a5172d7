"""What speaks for or against each role in a name. In a table, the first match counts."""

from ecp_audit.load.draft.choosing import Clues
from ecp_audit.load.vocabulary import LAT, LON, PEOPLE, ROW_NUMBER
from ecp_audit.schema.instance import TableUnit

NEVER = -100

# Columns that describe a place.

SHARE = "%|pct|pc|perc|percent|percentage|share|prop|proportion|fraction|^ep|\\d{4}pe"
MARGIN = r"moe|margin|(standard|std) error|stderr|se|cv|annotation|\d{3,4}(m|pm|ea|ma|pea|pma|na)$"
NOT_A_COUNT = (
    rf"{ROW_NUMBER}|{MARGIN}|{LON}|{LAT}|dens\w*|\w+dens\w*|"
    "per (sq\\w*|km|mi\\w*|capita|ha|hectare|acre|household|1000|100|10000|100000)|"
    "ratio|median|rank|percentile|decile|quintile|change|growth|flag|^(f|epl|spl|rpl)|"
    "^(year|yr|vintage|date|month|quarter|x|y)$|(id|code|fips|geoid|zip|postcode)$"
)
# As the Census Bureau's boundary files have: STATEFP, TRACTCE20, NAME.
_PART_OF_AN_ID = (
    r"(state|county|cousub|place)(fp|ns)|(tract|blkgrp|block|zcta ?5)ce|\w*(geoid|fips)\w*|"
    r"name|namelsad|lsad|zcta|blkgrp|taz|ward|zone"
)
_MEASURES = (
    "area|sq\\w*|km|acres|hectares|aland|awater|shape|length|year|yr|date|mean|avg|average|index|"
    "score|income|size|time|minutes|distance|state|county|tract|block|district|no|number$|"
    "easting|northing|coord|elevation"
)
RACES = (
    "white|black|afam|african|asian|native|aian|nhpi|pacific|islander|indigenous|twomore|"
    "multiracial|mixed|otherrace|other race|races"
)
HISPANIC = "hispanic|hisp|latin[oax]"
# Columns of one kind can be groups side by side. Those of two kinds overlap.
GROUP_KINDS: Clues = {
    RACES: 6,
    "minority|minrty|majority|nonwhite|of colou?r": 5,
    f"{HISPANIC}|poverty|pov|poor|low income|deprived": 4,
    "elderly|seniors?|children|adults|youth|young|old|ages?d?|under|over|65": 3,
    "males?|females?|men|women": 2,
}
NAMED_GROUPS = (
    "minority|minrty|nonwhite|of colou?r",
    "poverty|pov|poor|low income",
    "elderly|seniors?|(over|age|aged) 65|65 (and over|plus|over)",
)
CATEGORY: Clues = {"group|decile|quintile|quartile|tercile|ethnicity|race|class|category|band": 1}
_WHOLE = "estimate|est|e|total|tot|all|resident|usual|mid|census|acs|cy|sum|of|count|\\d+"
_SERVED = "calls|incidents|runs|responses|admissions|cases|visits|patients|beneficiaries|enrollees"
DEMAND: tuple[Clues, ...] = (
    {
        "demand": 12,
        _SERVED: 10,
        rf"^(({_WHOLE}) )*({PEOPLE}|totalpop)( ({_WHOLE}))*$": 8,
        PEOPLE: 6,
        r"^(estimate )?total( e)?$": 5,
        "households|weight|voters|workers|students": 3,
        _MEASURES: NEVER,
        "total|count": 3,
        _PART_OF_AN_ID: NEVER,
        ".+": 1,
    },
    {f"{NOT_A_COUNT}|{SHARE}": NEVER},
    {"rate|index|score|time|minutes|age$": -3},
    {"all ages": 0, f"{'|'.join(GROUP_KINDS)}|other|day|daytime|group quarters": -4},
)
_CENSUS_RACES = (
    "White",
    "Black",
    "Native American",
    "Asian",
    "Pacific Islander",
    "Other race",
    "Two or more races",
)
# The Census API gives codes and no labels.
CENSUS_LABELS = {
    **dict.fromkeys(
        ("B01003_001E", "B01001_001E", "B02001_001E", "B03002_001E", "B03003_001E", "DP05_0001E"),
        "Total population",
    ),
    **dict.fromkeys(("S0101_C01_001E", "P1_001N", "P2_001N", "P001001"), "Total population"),
    "B19013_001E": "Median household income",
    "B01002_001E": "Median age",
    **{f"B02001_00{n}E": race for n, race in enumerate(_CENSUS_RACES, 2)},
    **{f"P1_00{n}N": race for n, race in enumerate(_CENSUS_RACES, 3)},
    **{f"B03002_00{n}E": f"{race}, not Hispanic" for n, race in enumerate(_CENSUS_RACES, 3)},
    "B03002_012E": "Hispanic",
}
VULNERABILITY: Clues = {
    f"{MARGIN}|flag": NEVER,
    "^(vulnerability|svi|rpl themes)$": 3,
    "vulnerability|vuln|svi": 1,
}
CAPACITY: Clues = {"^capacity$": 3, "capacity": 1}
COST: Clues = {"^cost$": 3, "cost": 1}
NAME: Clues = {"^name$": 3, "name": 1}
TAGS: Clues = {"^tags?$": 1}
EAST: Clues = {LON: 3, "^((point|centroid) )?x$": 1}
NORTH: Clues = {LAT: 3, "^((point|centroid) )?y$": 1}
KEY: Clues = {ROW_NUMBER: 1, "^id$": 4, "id|geoid|code": 3, ".+": 2}

# A table with a row for each zone and category.

CATEGORY_NAMES: Clues = {
    "group|race|ethnicity|category|age|band|sex|class": 4,
    "variable|year": 3,
    ".+": 1,
}
CATEGORY_VALUES: Clues = {
    NOT_A_COUNT: NEVER,
    SHARE: 2,
    f"count|estimate|value|n|number|{PEOPLE}": 4,
    ".+": 1,
}

# Tables, and the two ends of a trip.

ZONE = (
    "zones?|tracts?|blocks?|bg|geoid|geo id|fips|taz|districts?|wards?|areas?|cells?|lsoa|msoa|"
    "neighbou?rhoods?|villages?|beats?|hex|grid|demand|incidents?|zip|postcodes?"
)
FACILITY = (
    "facilit(y|ies)|stations?|sites?|depots?|hospitals?|clinics?|shelters?|units?|schools?|"
    "stores?|bases?|posts?|providers?|supply"
)
SITE_COLUMN = "capacity|candidate|beds|existing|status|proposed"
ORIGIN = "from|origins?|orig|o|start|source|src|input"
DESTINATION = "to|destinations?|dest|dst|d|end|target|near"

# The travel times.

_MINUTES = "minutes?|minu|mins|min(?! (dist|len|time|travel|cost|dur))"  # Not the minimum.
TIME = rf"times?|traveltime|tt|{_MINUTES}|seconds?|secs?|hours|hrs|durations?|trav"
DISTANCE = r"distances?|dist|length|km|kilo\w*|miles?|mi|met(re|er)s?|feet|ft"
MATRIX_FILE = f"{TIME}|{DISTANCE}|matrix|travel|od|skims?|ttm|costs?"
NOT_AN_END = (
    f"{TIME}|{DISTANCE}|cost|rank|{LON}|{LAT}|x|y|{PEOPLE}|^demand$|^value$|^(seq|year|weight)$"
)
PART_OF_A_TRIP = "entry|exit|snap|access|egress|wait|transfer|ride|straight|euclidean|crow"
TRIP: tuple[Clues, ...] = (
    {TIME: 8, "cost|impedance|value": 3},
    {
        f"{ROW_NUMBER}|rank|id$|oid|shape|departure|arrival|speed|kph|{LON}|{LAT}": NEVER,
        PART_OF_A_TRIP: -2.5,
        "^(total )?travel ?time$": 3,
        "p 50|p 050|median": 2,
        "total|agg": 1,
    },
)
# A distance is taken only where there is no time, unless the user's unit is a length.
DISTANCE_POINTS = 4
_NOT_OF_DAY = r"(?<!peak )(?<!rush )(?<!\d )(?<!after )(?<!of )(?<!business )(?<!opening )"
UNITS: dict[TableUnit, str] = {
    "ms": "ms|millis|milliseconds?",
    "s": "seconds?|secs?|(time|duration|cost) s",
    "min": _MINUTES,
    "h": f"{_NOT_OF_DAY}(hours|hrs)|(time|duration|cost) (in )?(h|hr|hour)",
    "km": r"km|kilo|kilomet\w*",
    "mi": "miles?|mi",
    "ft": "feet|ft",
    "m": "met(re|er)s?|(distance|dist|length) m",
}
# r5r's, r5py's and ArcGIS's own columns, which are in minutes unless someone changed them.
USUALLY_MINUTES = r"^travel time( p \d+)?$|^total travel time$"
