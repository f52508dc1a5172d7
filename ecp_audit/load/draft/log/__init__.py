"""Recognising a dispatch log, and drafting the `incidents` section."""
