"""Tokens with one flaw each. Every check also shows that the token works without its flaw."""

import hmac
import json
import time

import jwt
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from jwt.utils import base64url_encode

from tools.e2e.oidc.provider import AUDIENCE, Provider
from tools.e2e.oidc.stage import Stage
from tools.harness import Report

READER = {"claims": {"sub": "reader"}, "role": "viewer"}


def check(report: Report, stage: Stage) -> None:
    provider = stage.provider
    good = provider.token()

    with report.check("refusals: a wrong audience is a 401"):
        audience = f"{AUDIENCE}:other"
        token = provider.token(audience=audience)
        stage.expect_refused(token, "audience")
        stage.register(provider, READER, audience=audience)
        stage.expect_accepted(token)

    with report.check("refusals: a wrong issuer is a 401, even with the right key"), Provider(provider.keys) as twin:
        stage.expect_accepted(good)
        token = twin.token()
        stage.expect_refused(token)
        stage.register(twin, READER)
        stage.expect_accepted(token)

    with report.check("refusals: a token that worked is a 401 once it has expired"):
        token = provider.token(lifetime=4)
        stage.expect_accepted(token)
        expiry = jwt.decode(token, options={"verify_signature": False})["exp"]
        time.sleep(max(0, expiry + 0.1 - time.time()))
        stage.expect_refused(token, "expired")

    with report.check("refusals: alg none is a 401"):
        stage.expect_accepted(good)
        # The provider will not issue one.
        unsigned = _with_algorithm(good, "none")
        stage.expect_refused(f"{unsigned}.", "asymmetric")
        stage.expect_refused(f"{unsigned}.{good.split('.')[2]}", "asymmetric")

    for alg in ("HS256", "HS384", "HS512"):
        with report.check(f"refusals: {alg} from the provider is a 401"):
            stage.expect_accepted(good)
            stage.expect_refused(provider.token(alg=alg), "asymmetric")

    with report.check("refusals: HS256 with the issuer's public key as its secret is a 401"):
        stage.expect_accepted(good)
        public = jwt.PyJWK(provider.public_key(jwt.get_unverified_header(good)["kid"])).key
        pem = public.public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
        unsigned = _with_algorithm(good, "HS256")
        signature = base64url_encode(hmac.digest(pem, unsigned.encode(), "sha256")).decode()
        stage.expect_refused(f"{unsigned}.{signature}", "asymmetric")

    with report.check("refusals: an admin's claims under a viewer's signature are a 401"):
        admin = provider.token("deployer")
        stage.expect_accepted(admin)
        stage.expect_refused(f"{admin.rpartition('.')[0]}.{good.split('.')[2]}", "no key of its issuer")


def _with_algorithm(token: str, alg: str) -> str:
    """The token's header and claims, with another `alg` and no signature."""
    header = json.dumps(jwt.get_unverified_header(token) | {"alg": alg})
    return f"{base64url_encode(header.encode()).decode()}.{token.split('.')[1]}"
