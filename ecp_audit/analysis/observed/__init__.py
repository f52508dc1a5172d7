"""`observed`: the rules scored on real calls, and why the late ones were late."""
