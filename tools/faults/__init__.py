"""Drills: real nodes, databases and faults on loopback. tools/drill.py runs them."""
