"""Finding the evidence that the checker asks for."""
