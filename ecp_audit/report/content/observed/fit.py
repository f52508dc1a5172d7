"""The model against the log, and the lines to paste into the instance file."""

import json
import re
from collections.abc import Iterator

from ecp_audit.report.content.blocks import Block, Facts, Paragraph, Section
from ecp_audit.report.content.phrases import sentences
from ecp_audit.results.observed import MatrixError, Observed
from ecp_audit.schema.city import City
from ecp_audit.wording import count, rough


def fit(city: City, doc: Observed) -> list[Section]:
    found, told = doc.fit, list[Block]()
    if found.matrix:
        told.append(Paragraph(matrix_error(found.matrix, doc.unit)))
    if lines := list(_lines(city, doc)):
        notes = sentences(
            "The workload counts every call that these units went to, scored or not."
            * bool(found.busy_minutes),
            f"A call takes {rough(found.units_per_call)} units, whose times are added up."
            if found.units_per_call and found.units_per_call > 1.05
            else "",
            f"Calls come at {rough(found.calls_per_hour)} an hour."
            if found.calls_per_hour and not found.busy_minutes
            else "",
            "The log seems partial, so the true workload is higher."
            * (doc.blame.partial_by in ("runs", "stated")),
            "With this delay, a usual start no longer counts as a slow one, and fewer zones are "
            "in range." * (city.has_times and (found.delay or 0) > 1.1 * city.delay),
        )
        told += [Paragraph("These values fit the log, and can be pasted into the instance file:")]
        told += [Facts(lines), Paragraph(notes)]
    elif found.calls_per_hour:
        told.append(Paragraph(f"Calls come at {rough(found.calls_per_hour)} an hour."))
    return [Section("The model against the log", told, key="fit")] if told else []


def matrix_error(error: MatrixError, unit: str) -> str:
    what = "real drives" if error.measured else "responses less the delay"
    way = "longer" if error.bias >= 0 else "shorter"
    return (
        f"Over {count(error.trips, 'trip')}, {what} are on average {rough(abs(error.bias))} {unit} "
        f"{way} than the matrix says, with a standard deviation of {rough(error.spread)} {unit}."
    )


def _lines(city: City, doc: Observed) -> Iterator[tuple[str, str]]:
    """Each is valid YAML, even if it is wrapped."""
    found = doc.fit
    if found.delay is not None:
        yield "delay:", _plain(found.delay)
    if found.travel_factor:
        state = doc.state if re.fullmatch(r"\w[\w -]*", doc.state) else json.dumps(doc.state)
        if city.words.has_states or city.state().closed or city.state().demand_factor != 1:
            yield "travel_factor:", f"{_plain(found.travel_factor)}  # under states, in {state}"
        else:
            yield "states:", f"{{{state}: {{travel_factor: {_plain(found.travel_factor)}}}}}"
    if found.calls_per_hour and found.busy_minutes:
        rate, busy = _plain(found.calls_per_hour), _plain(found.busy_minutes)
        yield "workload:", f"{{calls_per_hour: {rate}, busy_minutes: {busy}}}"


def _plain(value: float) -> str:
    return rough(value).replace(",", "")
