"""The assignment model in CP-SAT, which has the last word where nothing else decides."""
