"""The words of `fleet`. A ceiling is *proven*; whatever is simulated says so."""
