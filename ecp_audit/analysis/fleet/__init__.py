"""`fleet`: what busy units do to the rules, under nearest-free dispatch and under any."""
