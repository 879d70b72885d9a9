"""The suites of real_peers.py, one module for each kind of peer, and the listeners they stand on."""
