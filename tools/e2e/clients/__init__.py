"""The suites of real_clients.py, one module for each client, and what they stand on."""
