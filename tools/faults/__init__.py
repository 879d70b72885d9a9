"""Fault drills, with real nodes and databases on loopback."""
