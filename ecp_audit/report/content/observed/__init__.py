"""What `observed` tells people."""
