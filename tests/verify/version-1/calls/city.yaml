version: 1
name: Synthetic town with a log
zones:
  - {id: z0, demand: 3, groups: {a: 0.9, b: 0.1}}
  - {id: z1, demand: 2, groups: {b: 1}}
facilities: [{id: S0, units: 1}, S1]
travel_times: {S0: [3, 12], S1: [12, 3]}
delay: 1.5
states: {normal: {}, surge: {demand_factor: 2}}
workload: {calls_per_hour: 0.8, busy_minutes: 45}
incidents:
  file: calls.csv
  id: id
  unit: unit
  facility: facility
  zone: zone
  received: received
  dispatched: dispatched
  en_route: en_route
  arrived: arrived
  cleared: cleared
rules:
  hard:
    - {id: reach, kind: coverage, within: 8, share: 0.9}
