"""The suites of drill_limits.py."""
