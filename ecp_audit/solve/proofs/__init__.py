"""Proofs of infeasibility that need no solver to check."""
