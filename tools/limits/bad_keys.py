"""Floods of invalid credentials. Each is unique, so a negative cache cannot help and an unbounded cache would grow."""

import base64
import json
import secrets
import string
import zlib
from collections.abc import Callable
from dataclasses import replace

from tools.harness import Json, expect, expect_in
from tools.harness.listeners import web_server
from tools.limits.fixture import Drill, Fixture, expect_only
from tools.limits.raw_http import KIB

BASE62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
MAX_JWKS_FETCHES = 20


def check(drill: Drill) -> None:
    with web_server(lambda _: (200, {"keys": []})) as issuer, drill.fixture() as fixture:
        rules = [{"claims": {"sub": "ci"}, "role": "viewer"}]
        fixture.make("oidc_issuers", issuer=issuer.url, audience="keyward", jwksUrl=f"{issuer.url}/keys", rules=rules)
        kinds: dict[str, Callable[[], str]] = {
            "well-formed account keys": lambda: _well_formed("ca_acct_"),
            "well-formed agent keys": lambda: _well_formed("ca_agt_"),
            "keys with a wrong checksum": lambda: "ca_acct_" + secrets.token_hex(25)[:49],
            "keys of another system": lambda: "sk-" + secrets.token_hex(24),
            "keys of 32 KiB": lambda: secrets.token_hex(16 * KIB),
            "forged sign-in tokens": lambda: forged_token("HS256", "keyward"),
            "tokens of unknown issuers": lambda: forged_token("RS256", f"{issuer.url}/{secrets.token_hex(8)}"),
            "forged tokens of a known issuer": lambda: forged_token("RS256", issuer.url),
        }
        with drill.check("the well-formed keys get past the checksum"):
            expect_in(
                "not known", replace(fixture.anonymous, token=_well_formed("ca_agt_")).call("GET /v1/agents").text
            )
        for kind, make in kinds.items():
            with drill.check(f"a flood of {kind} is refused, and others are served"):
                _flood(fixture, make)
        with drill.check("the flood is not passed on to the issuer"):
            drill.note(f"the issuer's keys were fetched {len(issuer.requests)} times")
            expect(1 <= len(issuer.requests) <= MAX_JWKS_FETCHES, f"the issuer got {len(issuer.requests)} requests")


def _flood(fixture: Fixture, make: Callable[[], str]) -> None:
    lines = ["GET /v1/agents", "POST /v1/mcp"]
    count, at_once = fixture.drill.size(short=100, full=10_000), fixture.drill.size(short=16, full=64)
    with fixture.probing():
        replies = fixture.flood(
            count, at_once, lambda index: replace(fixture.anonymous, token=make()).call(lines[index % 2])
        )
    expect_only({401}, replies)


def _well_formed(prefix: str) -> str:
    start = prefix + secrets.token_hex(22)[:43]
    checksum = zlib.crc32(start.encode())
    return start + "".join(BASE62[checksum // 62**place % 62] for place in reversed(range(6)))


def forged_token(algorithm: str, issuer: str) -> str:
    header: Json = {"alg": algorithm, "typ": "JWT", "kid": secrets.token_hex(8)}
    claims: Json = {"iss": issuer, "aud": "keyward", "sub": "ci", "exp": 2**32}
    parts = [json.dumps(header).encode(), json.dumps(claims).encode(), secrets.token_bytes(256)]
    return ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)
