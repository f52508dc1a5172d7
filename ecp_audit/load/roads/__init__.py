"""Travel times from a road map: a network in, a matrix out."""
