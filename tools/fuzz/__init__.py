"""The API fuzzer."""
