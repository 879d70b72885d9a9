"""Floods of credentials that are nobody's. Each is new, so that no cache of refusals helps, or stays small by luck."""

import base64
import json
import secrets
import string
import zlib
from collections.abc import Callable
from dataclasses import replace

from tools.harness import Json, expect, expect_in
from tools.harness.listeners import web_server
from tools.limits.stage import Drill, Stage, expect_only
from tools.limits.wire import KIB

BASE62 = string.digits + string.ascii_uppercase + string.ascii_lowercase
MOST_FETCHES = 20


def check(drill: Drill) -> None:
    with web_server(lambda _: (200, {"keys": []})) as issuer, drill.stage() as stage:
        rules = [{"claims": {"sub": "ci"}, "role": "viewer"}]
        stage.make("oidc_issuers", issuer=issuer.url, audience="keyward", jwksUrl=f"{issuer.url}/keys", rules=rules)
        kinds: dict[str, Callable[[], str]] = {
            "well-formed account keys": lambda: _well_formed("ca_acct_"),
            "well-formed agent keys": lambda: _well_formed("ca_agt_"),
            "keys with a wrong checksum": lambda: "ca_acct_" + secrets.token_hex(25)[:49],
            "keys of another system": lambda: "sk-" + secrets.token_hex(24),
            "keys of 32 KiB": lambda: secrets.token_hex(16 * KIB),
            "forged sign-in tokens": lambda: _token("HS256", "keyward"),
            "tokens of unknown issuers": lambda: _token("RS256", f"{issuer.url}/{secrets.token_hex(8)}"),
            "forged tokens of a known issuer": lambda: _token("RS256", issuer.url),
        }
        with drill.check("the well-formed keys get past the checksum"):
            expect_in("not known", replace(stage.stranger, token=_well_formed("ca_agt_")).call("GET /v1/agents").text)
        for kind, make in kinds.items():
            with drill.check(f"a flood of {kind} is refused, and others are served"):
                _flood(stage, make)
        with drill.check("the flood is not passed on to the issuer"):
            drill.note(f"its keys were fetched {len(issuer.requests)} times")
            expect(1 <= len(issuer.requests) <= MOST_FETCHES, f"it got {len(issuer.requests)} requests")


def _flood(stage: Stage, make: Callable[[], str]) -> None:
    lines = ["GET /v1/agents", "POST /v1/mcp"]
    count, at_once = stage.drill.size(short=100, full=10_000), stage.drill.size(short=16, full=64)
    with stage.serving_bystander():
        replies = stage.flood(
            count, at_once, lambda index: replace(stage.stranger, token=make()).call(lines[index % 2])
        )
    expect_only({401}, replies)


def _well_formed(prefix: str) -> str:
    start = prefix + secrets.token_hex(22)[:43]
    checksum = zlib.crc32(start.encode())
    return start + "".join(BASE62[checksum // 62**place % 62] for place in reversed(range(6)))


def _token(algorithm: str, issuer: str) -> str:
    header: Json = {"alg": algorithm, "typ": "JWT", "kid": secrets.token_hex(8)}
    claims: Json = {"iss": issuer, "aud": "keyward", "sub": "ci", "exp": 2**32}
    parts = [json.dumps(header).encode(), json.dumps(claims).encode(), secrets.token_bytes(256)]
    return ".".join(base64.urlsafe_b64encode(part).decode().rstrip("=") for part in parts)
