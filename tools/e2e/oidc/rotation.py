"""The provider changes its keys while one Keyward process keeps running.

Keyward fetches an issuer's keys at most six times a minute, and these checks cause four fetches.
"""

import jwt

from tools.e2e.oidc.fixture import Fixture
from tools.e2e.oidc.provider import new_keys
from tools.harness import Report, expect


def check(report: Report, fixture: Fixture) -> None:
    provider = fixture.provider
    first = provider.token()
    # Fills Keyward's JWKS cache, so that the rotation makes the cache stale.
    fixture.expect_accepted(first)

    with report.check("rotation: a new key works at once, without a restart"):
        provider.serve([*new_keys(), *provider.keys])
        second = provider.token()
        expect(_key_id(second) != _key_id(first), "the provider still signs with its old key")
        fixture.expect_accepted(second)

    with report.check("rotation: the old key works while it is published"):
        fixture.expect_accepted(first)

    with report.check("rotation: once all keys are replaced, the new one works and a withdrawn one is a 401"):
        provider.serve(new_keys())
        fixture.expect_accepted(provider.token())
        fixture.expect_refused(first, "no key of its issuer")


def _key_id(token: str) -> str:
    return str(jwt.get_unverified_header(token)["kid"])
