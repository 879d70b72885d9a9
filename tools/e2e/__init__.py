"""End-to-end suites: Keyward with real third-party clients, a browser and real peers."""
