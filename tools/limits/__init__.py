"""Limit drills: each documented limit, and floods."""
