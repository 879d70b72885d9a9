"""Tokens with one flaw each. Every check also shows that the token works without its flaw."""

import hmac
import json
import time

import jwt
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwt.utils import base64url_encode

from tools.e2e.oidc.fixture import Fixture
from tools.e2e.oidc.provider import AUDIENCE, Provider
from tools.harness import Report

READER = {"claims": {"sub": "reader"}, "role": "viewer"}


def check(report: Report, fixture: Fixture) -> None:
    provider = fixture.provider
    good = provider.token()

    with report.check("refusals: a wrong audience is a 401"):
        audience = f"{AUDIENCE}:other"
        token = provider.token(audience=audience)
        fixture.expect_refused(token, "audience")
        fixture.register(provider, READER, audience=audience)
        fixture.expect_accepted(token)

    with (
        report.check("refusals: a wrong issuer is a 401, even with the right key"),
        Provider(provider.keys) as other_issuer,
    ):
        fixture.expect_accepted(good)
        token = other_issuer.token()
        fixture.expect_refused(token)
        fixture.register(other_issuer, READER)
        fixture.expect_accepted(token)

    with report.check("refusals: a token that worked is a 401 once it has expired"):
        token = provider.token(lifetime=4)
        fixture.expect_accepted(token)
        expiry = jwt.decode(token, options={"verify_signature": False})["exp"]
        time.sleep(max(0, expiry + 0.1 - time.time()))
        fixture.expect_refused(token, "expired")

    with report.check("refusals: alg none is a 401"):
        fixture.expect_accepted(good)
        # The provider will not issue an unsigned token.
        unsigned = _with_algorithm(good, "none")
        fixture.expect_refused(f"{unsigned}.", "asymmetric")
        fixture.expect_refused(f"{unsigned}.{good.split('.')[2]}", "asymmetric")

    for alg in ("HS256", "HS384", "HS512"):
        with report.check(f"refusals: {alg} from the provider is a 401"):
            fixture.expect_accepted(good)
            fixture.expect_refused(provider.token(alg=alg), "asymmetric")

    with report.check("refusals: HS256 with the issuer's public key as its secret is a 401"):
        fixture.expect_accepted(good)
        public = jwt.PyJWK(provider.public_key(jwt.get_unverified_header(good)["kid"])).key
        pem = public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
        unsigned = _with_algorithm(good, "HS256")
        signature = base64url_encode(hmac.digest(pem, unsigned.encode(), "sha256")).decode()
        fixture.expect_refused(f"{unsigned}.{signature}", "asymmetric")

    with report.check("refusals: an admin's claims under a viewer's signature are a 401"):
        admin = provider.token("deployer")
        fixture.expect_accepted(admin)
        fixture.expect_refused(f"{admin.rpartition('.')[0]}.{good.split('.')[2]}", "no key of its issuer")


def _with_algorithm(token: str, alg: str) -> str:
    """The token's header and claims, with another `alg` and no signature."""
    header = json.dumps(jwt.get_unverified_header(token) | {"alg": alg})
    return f"{base64url_encode(header.encode()).decode()}.{token.split('.')[1]}"
