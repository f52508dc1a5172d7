"""Published response and access standards, as figures for starter rules. Times are in minutes."""

from dataclasses import dataclass

_CLOSEST_UNIT = (
    " If the closest unit always goes, say so in city.yaml, so that no advice sends a farther one: "
    "policy: [{id: closest-unit, kind: nearest, required: true}]."
)


@dataclass(frozen=True)
class Standard:
    """`percent` of demand within `within`, and a mean of at most `mean` if there is one."""

    source: str
    remark: str
    within: int
    percent: int
    mean: int | None = None


def _nfpa(unit: str, minutes: int) -> Standard:
    remark = (
        f"NFPA 1710 is a voluntary standard for career fire departments. It sets {minutes * 60} "
        f"seconds of travel for {unit}, in 90% of incidents. Call handling and turnout are timed "
        "apart, so leave delay out of city.yaml, and use incidents as the demand."
    )
    return Standard(f"NFPA 1710, travel time of {unit}", remark + _CLOSEST_UNIT, minutes, 90)


def _nhs(category: int, mean: int, within: int) -> Standard:
    source = f"Handbook to the NHS Constitution for England, ambulance category {category}"
    remark = (
        "The clock starts at the call, so put call handling and turnout in city.yaml as delay. "
        "Time spent waiting for a free ambulance is not in the model."
    )
    return Standard(source, remark + _CLOSEST_UNIT, within, 90, mean)


def _cms(county: str, minutes: int, miles: int, percent: int) -> Standard:
    remark = (
        f"Medicare Advantage network adequacy for primary care. The regulation also limits the "
        f"distance to {miles} miles, and allows credits and exceptions; these rules cover the time "
        "alone. Use beneficiaries as the demand."
    )
    return Standard(f"42 CFR 422.116(d), primary care, {county}", remark, minutes, percent)


STANDARDS = {
    "nfpa-1710-first-unit": _nfpa("the first unit", 4),
    "nfpa-1710-als": _nfpa("an advanced life support unit", 8),
    "nhs-category-1": _nhs(1, mean=7, within=15),
    "nhs-category-2": _nhs(2, mean=18, within=40),
    "cms-large-metro": _cms("large metro county", 10, 5, 90),
    "cms-metro": _cms("metro county", 15, 10, 90),
    "cms-micro": _cms("micro county", 30, 20, 85),
    "cms-rural": _cms("rural county", 40, 30, 85),
    "cms-ceac": _cms("county with extreme access considerations", 70, 60, 85),
}
