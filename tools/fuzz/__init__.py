"""The parts of fuzz_api.py."""
