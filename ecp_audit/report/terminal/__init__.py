"""Results laid out for a terminal, and the content of those that the page does not show."""
