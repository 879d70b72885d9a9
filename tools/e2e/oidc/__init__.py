"""The suites of real_issuer.py, and the OIDC provider that they get their tokens from."""
