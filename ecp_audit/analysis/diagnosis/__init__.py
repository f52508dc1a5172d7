"""`diagnose`: what fails in each state, whose fault that is, and the proof."""
