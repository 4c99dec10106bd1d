name: leap-day
description: Only its schedule matters, which must be in Temporal again after a loss.
start:
  - {cron: "0 0 29 2 *"}
nodes:
  nothing: {use: set, with: {value: null}}
