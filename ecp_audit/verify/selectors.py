"""What rules' `zones` and `groups` selectors have to do with each other in every city."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from ecp_audit.schema.traits import Limit, Range, Rule, Selector, ZoneFilter
from ecp_audit.verify.exact import ZERO
from ecp_audit.verify.setting import in_range


def cap_of(rule: Limit) -> Fraction | None:
    """The limit that a rule puts on every single zone where its people live."""
    single, promise = is_one_zone(rule.zones), rule.promise
    if promise.share == 1 or (single and promise.share):
        return rule.standard
    if promise.mean == 0 or (single and promise.mean):
        return promise.mean
    return promise.longest


def admits(rule: Rule, *groups: str) -> bool:
    return rule.groups is None or set(groups) <= set(rule.groups)


def is_one_zone(zones: Selector) -> bool:
    return isinstance(zones, tuple) and len(set(zones)) == 1


def same_zones(first: Selector, second: Selector) -> bool:
    return spanned(first, [second]) and spanned(second, [first])


def spanned(zones: Selector, others: Sequence[Selector]) -> bool:
    """Whether, in any city, each zone that `zones` picks is picked by one of the others."""
    filters = [other or ZoneFilter() for other in others if not isinstance(other, tuple)]
    if isinstance(zones, tuple):
        listed = {zone for other in others if isinstance(other, tuple) for zone in other}
        return set(zones) <= listed or any(f.tag is None and not _ends(f) for f in filters)
    wanted = zones or ZoneFilter()
    filters = [each for each in filters if each.tag in (None, wanted.tag)]
    # Who picks a zone can change only at an end of a range: try each end, and each stretch.
    ends = sorted({end for each in (wanted, *filters) for end in _ends(each)}) or [ZERO]
    probes = [ends[0] - 1, *ends, *((a + b) / 2 for a, b in pairwise(ends)), ends[-1] + 1]
    wanted_range, *ranges = (each.vulnerability or Range() for each in (wanted, *filters))
    return all(any(in_range(v, r) for r in ranges) for v in probes if in_range(v, wanted_range))


def apart(first: Selector, second: Selector) -> bool:
    """Whether no zone of any city is picked by both. A zone can have many tags."""
    if isinstance(first, tuple) and isinstance(second, tuple):
        return set(first).isdisjoint(second)
    ranges = [each.vulnerability for each in (first, second) if isinstance(each, ZoneFilter)]
    lows = [ends.min for ends in ranges if ends and ends.min is not None]
    return any(ends and ends.max is not None and ends.max < low for ends in ranges for low in lows)


def _ends(zones: ZoneFilter) -> list[Fraction]:
    ends = zones.vulnerability or Range()
    return [end for end in (ends.min, ends.max) if end is not None]
