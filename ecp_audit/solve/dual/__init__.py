"""Dual prices for the coupling constraints, and the lower bounds that they give."""
