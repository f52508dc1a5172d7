"""Finding good assignments, and closing the gap, once the dual prices are known."""
