"""Tying a log to its city, and letting the zones take their demand from it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ecp_audit.load.document import Tree
from ecp_audit.load.geography import NO_RULE_APPLIES, Geography
from ecp_audit.load.groups import with_demand
from ecp_audit.load.ids import Roster
from ecp_audit.load.notes import Notes, counted, listed, refusal
from ecp_audit.load.shelf import Shelf
from ecp_audit.load.zones import ReadZones
from ecp_audit.schema.city import Zones
from ecp_audit.schema.column import Column, Indices
from ecp_audit.schema.incidents import IncidentTable
from ecp_audit.schema.instance import InstanceFile
from ecp_audit.schema.log import Log

_WHOLE_AREA = "all"


class LogFile:
    """The `Incidents` of an instance file."""

    def __init__(
        self, spec: IncidentTable, tree: Tree, unit: str, geography: Geography, shelf: Shelf
    ) -> None:
        self.spec, self.tree, self.unit = spec, tree, unit
        self.clock, self.complete, self.min_calls = spec.clock, spec.complete, spec.min_calls
        starts = spec.dispatched or spec.received
        self.shows_work = bool(spec.complete and starts and spec.arrived and spec.cleared)
        self.frames = {key: frame for key, frame in shelf.frames.items() if key == spec.file}
        self.path = spec.file if self.frames else shelf.relative(shelf.locate(spec.file))
        self.folder, self.facilities = shelf.folder, list(geography.facility_ids)
        self.start = Path.cwd()
        self.zones = geography.zones.zones if geography.zones else None
        self.zone_names: list[str] = []
        self._log: Log | None = None

    def read(self) -> Log:
        from ecp_audit.load.log.reading import read_log

        if self._log is None:
            # A notebook may have changed its folder since the instance was loaded.
            folder = self.folder if Path.cwd() == self.start else self.start / self.folder
            shelf = Shelf(folder, Notes(), self.frames)
            self._log, self.zone_names = read_log(
                self.spec, self.tree, shelf, self.unit, self.zones, self.facilities
            )
            self.frames = {}
        return self._log


def attach_log(
    spec: InstanceFile, table: IncidentTable, tree: Tree, geography: Geography, shelf: Shelf
) -> LogFile:
    """The log is read now only if the zones depend on it, and `geography` then gets them."""
    file = LogFile(table, tree, spec.unit, geography, shelf)
    if spec.zones is None:
        geography.zones = _zones_of(file)
    elif table.as_demand and geography.zones:
        geography.zones = _by_calls(file, geography.zones, geography, shelf.notes)
    elif file.frames and geography.zones:
        file.read()  # The caller may go on to change the DataFrame.
    return file


def _calls_by_zone(log: Log, zones: int) -> Indices:
    """Every scored call counts, whether or not a unit reached it."""
    rows = log.scored & (log.call >= 0) & (log.zone >= 0)
    zone = np.full(log.call_count, -1, log.zone.dtype)
    np.maximum.at(zone, log.call[rows], log.zone[rows])
    return np.bincount(zone[zone >= 0], minlength=zones)


def _zones_of(file: LogFile) -> ReadZones:
    log = file.read()
    ids = file.zone_names or [_WHOLE_AREA]
    calls, none = _calls_by_zone(log, len(ids)), np.zeros(len(ids))
    zones = Zones(
        tuple(ids),
        Column.of((calls if calls.any() else calls + 1).tolist()),
        {},
        Column.of_decimals(none),
        [frozenset()] * len(ids),
        [None] * len(ids),
        none + np.nan,
        none + np.nan,
        places=[file.tree.place("zone")] * len(ids),
    )
    return ReadZones(zones, none > 0, [], Roster(ids, zones.places.__getitem__))


def _by_calls(file: LogFile, found: ReadZones, geography: Geography, notes: Notes) -> ReadZones:
    """A zone's calls are shared among the groups as its residents are."""
    zones, roster, place = found.zones, found.roster, file.tree.place("as_demand")
    calls, empty = _calls_by_zone(file.read(), len(zones.ids)), zones.demand.signs == 0
    if (
        geography.travel
        and (untimed := empty & (np.diff(geography.travel.starts) == 0) & (calls > 0)).any()
    ):
        notes.notice(
            f"Left out {counted(int(calls[untimed].sum()), 'call')} in zones with no residents "
            f"and no travel times: {listed(roster.at(untimed))}."
        )
        calls[untimed] = 0
    if not calls.any():
        raise refusal("no scored call lies in a zone", place, "name the log's zone, or lon and lat")
    demand, groups = Column.of(calls.tolist()), {}
    for name, part in zones.group_demand.items():
        elsewhere = demand.where(empty).scaled(part.total / zones.demand.total)
        groups[name] = part.over(zones.demand) * demand + elsewhere
    notes.notices[:] = [text for text in notes.notices if NO_RULE_APPLIES not in text]
    notes.notice(
        f"Each zone's demand is its calls in {file.path}: {calls.sum():,} in all."
        + " They are shared among groups as its residents are, who may not be its callers."
        * bool(groups)
    )
    if few := int(np.count_nonzero((calls > 0) & (calls < file.min_calls))):
        notes.notice(
            f"Tables of demand hide no zone, and {few:,} had under {file.min_calls:,} calls."
            " Check them before you publish."
        )
    if (quiet := calls == 0).any():
        notes.notice(
            f"{counted(int(quiet.sum()), 'zone')} had no call, so no rule protects whoever lives "
            f"there: {listed(roster.at(quiet))}."
        )
    if groups and (unpeopled := empty & ~quiet).any():
        notes.notice(
            f"Calls in {counted(int(unpeopled.sum()), 'zone')} with no residents take the whole "
            f"city's mix of groups: {listed(roster.at(unpeopled))}."
        )
    if any(facility.capacity is not None for facility in geography.facilities or ()):
        notes.notice("Capacities now count calls over the whole period of the log.")
    return replace(
        found, zones=replace(zones, demand=demand, group_demand=with_demand(groups, notes))
    )
