"""The workload identity suite, with the OIDC provider that issues its tokens."""
