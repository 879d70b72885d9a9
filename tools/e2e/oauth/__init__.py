"""The suites of real_oauth.py, and the programs that play the clients and the person at the browser."""
