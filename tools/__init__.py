"""Test suites and the benchmark, which run against a built Keyward. See README.md."""
