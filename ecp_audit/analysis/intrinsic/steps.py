"""The steps of a contradiction, each with its sentence."""

from fractions import Fraction

from ecp_audit.analysis.intrinsic.ceilings import Ceiling
from ecp_audit.results.certificate import Step
from ecp_audit.wording import listing, number

_DECIMALS = 9


def difference(rule: str, left: str, right: str, bound: Fraction) -> Step:
    size = number(abs(bound), _DECIMALS)
    if bound == 0:
        relation = "no higher than"
    else:
        relation = f"at least {size} below" if bound < 0 else f"at most {size} above"
    text = f"{rule} keeps the mean of {left} {relation} that of {right}"
    return Step(rule=rule, left=left, right=right, bound=str(bound), text=text)


def not_negative(group: str) -> Step:
    text = f"the mean of {group} cannot be below 0"
    return Step(rule=None, left=None, right=group, bound="0", text=text)


def same_zone(left: str, right: str) -> Step:
    text = f"within one zone, {left} and {right} have the same time"
    return Step(rule=None, left=left, right=right, bound="0", text=text)


def ceiling(group: str, limit: Ceiling) -> Step:
    first, *others = limit.rules
    keep = f"{listing(limit.rules)} together keep" if others else f"{first} keeps"
    text = f"{keep} the mean of {group} at most {number(limit.bound, _DECIMALS)}"
    bound = str(limit.bound)
    return Step(rule=first, with_rules=others, left=group, right=None, bound=bound, text=text)


def pooled(rule: str, groups: list[str], bound: Fraction) -> Step:
    text = f"{rule} keeps the mean of {listing(groups)} together at most {number(bound, _DECIMALS)}"
    return Step(rule=rule, left=None, right=None, pool=groups, bound=str(bound), text=text)
