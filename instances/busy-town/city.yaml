# Synthetic. On paper every call is 2 minutes from a station, so `diagnose` passes. But a call holds
# a unit for 47 minutes, and the other station is out of range. `fleet` proves that no dispatch gets
# past 73.2%, and finds that a second unit at each station is enough.
version: 1
name: A town whose units are busy

zones:
  - {id: old-town, demand: 600, groups: {Renters: 0.7, Owners: 0.3}}
  - {id: eastside, demand: 400, groups: {Renters: 0.2, Owners: 0.8}}

facilities:
  - {id: central, units: 1}
  - {id: east, units: 1}

travel_times:
  central: {old-town: 2, eastside: 12}
  east: {old-town: 12, eastside: 2}

workload: {calls_per_hour: 0.8, busy_minutes: 45}

rules:
  hard:
    - {id: reach, kind: coverage, within: 8, share: 0.9}
