"""Synthetic cities of 25 to 150 zones, too large to enumerate, held against a plain MILP.

The MILP is built from the brute-force judge's reading of a city, and shares nothing with the
product's `model`, `solve` or `analysis`.
"""
