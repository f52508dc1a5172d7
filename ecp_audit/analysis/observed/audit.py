"""The whole of `observed`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date, timedelta
from fractions import Fraction
from math import ceil

import numpy as np

from ecp_audit.analysis.observed.bootstrap import Days
from ecp_audit.analysis.observed.calls import Calls, rank, timed_calls
from ecp_audit.analysis.observed.causes import ON_TIME, explain
from ecp_audit.analysis.observed.duty import Duty, kinds_of_unit
from ecp_audit.analysis.observed.fit import fit_model
from ecp_audit.analysis.observed.groups import GroupFigures
from ecp_audit.analysis.observed.routes import Routes
from ecp_audit.analysis.observed.scores import score
from ecp_audit.analysis.observed.tables import Lateness, intervals, table
from ecp_audit.analysis.observed.weighting import Sample
from ecp_audit.budget import Progress
from ecp_audit.errors import InputError, Mistake
from ecp_audit.model.scenario import Scenario
from ecp_audit.results.document import heading
from ecp_audit.results.observed import CAUSES, Fit, Grounds, Observed, Range
from ecp_audit.schema.city import City
from ecp_audit.schema.log import DAY, HOUR, TICKS
from ecp_audit.schema.traits import Limit
from ecp_audit.wording import count

_HOURS = [f"{hour:02}:00" for hour in range(24)]
_PERCENTILES = 20
_FEWEST_FOR_P90 = 30  # Of fewer, even the slowest call is too often below the true p90.
_VERY_LONG = 6 * HOUR


def observe(city: City, state_name: str | None, seed: int, progress: Progress) -> Observed:
    """`state_name` picks the rules in force, and what was open."""
    city, state = city.with_log(), city.state(state_name)
    calls = _calls(city)
    assert city.incidents
    log, least = calls.log, city.incidents.min_calls
    progress("Scoring the calls")
    sample = Sample(city, calls, Days.drawn(log.hours[calls.row] // 24 * log.dated, seed))
    routes = Routes(Scenario.of(city, state), calls) if city.has_times else None
    rules = city.rules.active(state.name)
    standard = next((rule for rule in rules if rule.standard is not None), None)
    hour = np.where(np.isnan(calls.local), -1, log.hours[calls.row] % 24).astype(np.int32)
    keys = (calls.zone, city.zones.ids), (calls.station, log.stations), (hour, _HOURS * log.hourly)
    # NumPy lets go of the interpreter, so on a large log threads save a third of the time.
    with ThreadPoolExecutor(2) as aside:
        kinds = kinds_of_unit(log)
        fitted = aside.submit(fit_model, calls, routes, kinds.sure, least)
        scoring = aside.submit(lambda: [score(rule, sample, routes) for rule in rules])
        stages, p90_interval = aside.submit(calls.stages), aside.submit(_p90_interval, sample)
        duty = Duty(log, kinds) if routes and standard else None
        fit = fitted.result()
        progress("Finding why calls were late")
        late, blame = _lateness(standard, sample, routes, duty, fit)
        tables = aside.map(lambda key: table(sample, late, key[0], key[1], least), keys)
        groups = GroupFigures(sample, late)
        by_group, scores = groups.cells(least), scoring.result()
        by_zone, by_station, by_hour = tables
    counts = np.bincount(late.cause[late.cause >= 0], minlength=len(CAUSES)).tolist()
    causes = dict(zip(CAUSES, counts, strict=True)) if standard else {}
    outcomes = {each.met for each in scores} or {None}
    return Observed(
        **heading(city, state.name, *_notices(sample, routes)),
        verdict="missed" if False in outcomes else "undecided" if None in outcomes else "met",
        rows=len(log.call),
        rows_in_doubt=log.rows_in_doubt,
        calls=len(calls),
        no_arrival=calls.no_arrival,
        left_out=sum(calls.left_out.values()),
        left_out_by=calls.left_out,
        period=_period(calls),
        clock=calls.clock if log.response is None else None,
        response=calls.durations(calls.time),
        mean_interval=intervals(sample.means(calls.time, [sample.everyone])[1], calls.tick)[0],
        p90_interval=p90_interval.result(),
        percentiles=[
            calls.sorted_times[rank(len(calls), part, _PERCENTILES)] / calls.tick
            for part in range(1, _PERCENTILES if len(calls) >= least else 0)
        ],
        stages=stages.result(),
        rules=scores,
        group_means=groups.means,
        gaps=groups.gaps(least),
        standard=standard.id if standard else None,
        late=sum(causes.values()) if standard else None,
        causes=causes,
        group_causes={
            c.name: groups.causes[c.name] for c in by_group if c.name and c.on_time is not None
        },
        blame=blame,
        by_group=by_group,
        by_zone=by_zone,
        by_station=by_station,
        by_hour=by_hour,
        fit=fit,
        min_calls=least,
        seed=seed,
        resampled=sample.days.kind,
    )


def _lateness(
    standard: Limit | None, sample: Sample, routes: Routes | None, duty: Duty | None, fit: Fit
) -> tuple[Lateness, Grounds]:
    calls = sample.calls
    if standard is None or (limit := standard.standard) is None:
        none = np.full(len(calls), ON_TIME)
        return Lateness(Fraction(0), none >= 0, none), Grounds()
    covered = sample.covered(standard)
    cause, blame = explain(
        covered & (calls.time > calls.ticks(limit)), limit, routes, duty, fit.matrix
    )
    return Lateness(limit, covered, cause), blame


def _calls(city: City) -> Calls:
    assert city.incidents
    if city.unit not in TICKS:
        message = f"the instance is in {city.unit}, and a log has only times"
        fix = "write its rules and travel times in min or s"
        raise InputError(Mistake(message, city.places.get("unit"), fix))
    calls = timed_calls(city.incidents.read(), city.incidents.clock, TICKS[city.unit])
    if not len(calls):
        message = (
            f"no scored call has a response time: {calls.no_arrival:,} have no arrival, and "
            f"{sum(calls.left_out.values()):,} have no start or arrive before it"
        )
        fix = f"check the columns of {calls.clock} and arrived, or of response"
        raise InputError(Mistake(message, city.places.get("incidents"), fix))
    return calls


def _period(calls: Calls) -> tuple[str, str] | None:
    if not calls.log.dated or np.isnan(calls.local).all():
        return None
    first, last = (
        date(1970, 1, 1) + timedelta(end(calls.local) // DAY) for end in (np.nanmin, np.nanmax)
    )
    return first.isoformat(), last.isoformat()


def _p90_interval(sample: Sample) -> Range | None:
    """Woodruff's method: the interval of the share within the p90, read back as times."""
    time, tick = sample.calls.sorted_times, sample.calls.tick
    within = sample.calls.time <= time[rank(len(time), 9, 10)]
    found = sample.means(within, [sample.everyone])[1]
    # Ties aside, the share is nine tenths.
    (least,), (most,) = replace(
        found, values=found.values * 0 + 0.9, draws=found.draws - found.values + 0.9
    ).ends()
    if len(time) < _FEWEST_FOR_P90 or np.isnan(least):
        return None
    low, high = (time[max(1, ceil(share * len(time))) - 1] / tick for share in (least, most))
    return low, high


def _notices(sample: Sample, routes: Routes | None) -> Iterator[str]:
    calls, ungrouped = sample.calls, np.append(sample.city.zones.demand.signs == 0, True)
    if long := int(np.count_nonzero(calls.time > _VERY_LONG)):
        yield f"A response of over 6 hours is counted as written for {count(long, 'call')}."
    if sample.days.kind == "calls":
        yield (
            "The log has too few dates to resample by day. Its intervals take each call as "
            "independent, and so are too narrow if some days are worse than others."
        )
    if sample.shares and (lost := int(sample.by_zone(None)[ungrouped].sum())):
        yield f"No group is known for {count(lost, 'call')}, in no zone or one with no residents."
    if routes and calls.clock != "received" and sample.city.delay:
        yield f"The clock runs from {calls.clock}, so delay should count only the time after that."
