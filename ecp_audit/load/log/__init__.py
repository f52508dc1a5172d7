"""Reading an incident log."""
