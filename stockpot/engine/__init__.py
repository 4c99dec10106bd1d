"""The scheduler: state and what happened in; what to do next and what to record out. No I/O, no clock, no Temporal."""
