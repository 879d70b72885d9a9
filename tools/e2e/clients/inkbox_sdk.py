"""The Inkbox SDK, which creates an agent key and signs an agent up through /api/v1."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from uuid import UUID

from tools.e2e.clients.fixture import Fixture
from tools.e2e.clients.sandbox import sandbox
from tools.harness import ApiError, Json, Report, expect, expect_equal, expect_in

CALL = Path(__file__).with_name("inkbox_call.py")
ULID_DIGITS = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
IDENTITY_SCOPES = {
    "agent:config:read",
    "agent:conversations:read",
    "agent:activity:read",
    "agent:messages:send",
    "agent:contacts:read",
    "agent:notes:read",
}
# Not ASCII, so that a wrong encoding is noticed.
NAME = "The café's scout"
NOTE = "受付 sent me."


@dataclass(frozen=True)
class Sdk:
    """Calls the SDK with `key`."""

    url: str
    key: str = ""

    def result(self, method: str, **arguments: str) -> Json:
        outcome = self._call(method, arguments)
        expect_in("result", outcome)
        return outcome["result"]

    def expect_refusal(self, status: int, reason: str, method: str, **arguments: str) -> None:
        outcome = self._call(method, arguments)
        expect("error" in outcome, f"{method} succeeded")
        error = outcome["error"]
        expect_equal(error["status"], status)
        expect_in(reason, error["detail"])
        # Where a reply has no `detail`, the SDK gives the whole body instead.
        expect(not error["detail"].startswith("{"), f"the SDK found no detail in {error['detail']}")

    def _call(self, method: str, arguments: dict[str, str]) -> Json:
        options = {"url": self.url, "method": method, "arguments": arguments}
        with sandbox() as box:
            return json.loads(box.run(sys.executable, "-I", CALL, json.dumps(options), KEYWARD_KEY=self.key))


def check(report: Report, fixture: Fixture) -> None:
    with report.guard("Inkbox SDK: creating a key"):
        _check_keys(report, fixture)
    with report.guard("Inkbox SDK: signing up"):
        _check_signup(report, fixture)


def _check_keys(report: Report, fixture: Fixture) -> None:
    parent_key = fixture.owner.post("/api/v1/api-keys", {"name": "Inkbox", "role": "member"})
    sdk, identity = Sdk(fixture.server.url, parent_key["key"]), _as_uuid(fixture.agent_id)
    with report.check("Inkbox SDK: a key cannot mint an agent key until minting is allowed"):
        sdk.expect_refusal(403, "allowKeyMinting", "api_keys.create", label=NAME, scoped_identity_id=identity)

    fixture.owner.patch("/v1/organization", {"allowKeyMinting": True})
    with report.check("Inkbox SDK: a key cannot mint an account key"):
        sdk.expect_refusal(403, "admin", "api_keys.create", label=NAME)

    created = sdk.result("api_keys.create", label=NAME, description=NOTE, scoped_identity_id=identity)
    with report.check("Inkbox SDK: mints an agent key, and parses its record"):
        _expect_fields(created["record"], label=NAME, description=NOTE, scoped_identity_id=identity, status="active")
        _expect_fields(
            created["record"], created_by=parent_key["id"], creator_type="agent", last4=created["api_key"][-4:]
        )
        _expect_fields(
            fixture.owner.get(f"/v1/api_keys/{created['record']['id']}"), name=NAME, agentId=fixture.agent_id
        )
    with report.check("Inkbox SDK: that key has an identity's scopes, and reaches only its agent"):
        _expect_identity_key(fixture, created["api_key"], fixture.agent_id)


def _check_signup(report: Report, fixture: Fixture) -> None:
    anonymous, email = Sdk(fixture.server.url), fixture.server.bootstrap["ownerEmail"]
    organization_id = fixture.owner.get("/v1/organization")["id"]
    with report.check("Inkbox SDK: signup is refused until it is allowed"):
        anonymous.expect_refusal(403, "allowAgentSignup", "signup", human_email=email, note_to_human=NOTE)

    fixture.owner.patch("/v1/organization", {"allowAgentSignup": True})
    names = {"display_name": NAME, "agent_handle": "scout", "email_local_part": "desk"}
    receipt = anonymous.result("signup", human_email=email, note_to_human=NOTE, **names)
    key, signup = receipt["api_key"], _newest_signup(fixture)
    sdk = Sdk(fixture.server.url, key)
    with report.check("Inkbox SDK: signs up, and the admin sees the request"):
        _expect_fields(receipt, claim_status="agent_unclaimed", agent_handle="scout", human_email=email)
        expect_equal(receipt["email_address"].partition("@")[0], "desk")
        expect(receipt["organization_id"] != organization_id, "the reply names the organization")
        _expect_fields(signup, displayName=NAME, noteToHuman=NOTE)
    with report.check("Inkbox SDK: the status is unclaimed, and the key does not reach its agent"):
        status = sdk.result("get_signup_status")
        _expect_fields(status, claim_status="agent_unclaimed", human_email=email)
        _expect_fields(status["restrictions"], max_sends_per_day=0, can_receive=False)
        _expect_forbidden(fixture, key, f"/v1/agents/{signup['agentId']}")
    with report.check("Inkbox SDK: a resend replaces the code"):
        resent = sdk.result("resend_signup_verification")
        _expect_fields(resent, claim_status="agent_unclaimed", organization_id=receipt["organization_id"])
        expect(_newest_signup(fixture)["verificationCode"] != signup["verificationCode"], "the code is the same")
    with report.check("Inkbox SDK: a wrong code uses up an attempt, and the agent stays unclaimed"):
        sdk.expect_refusal(400, "Tries left: 4", "verify_signup", verification_code=signup["verificationCode"])
        _expect_fields(sdk.result("get_signup_status"), claim_status="agent_unclaimed")
    with report.check("Inkbox SDK: the admin's code claims the agent"):
        verified = sdk.result("verify_signup", verification_code=_newest_signup(fixture)["verificationCode"])
        _expect_fields(verified, claim_status="agent_claimed", organization_id=organization_id)
        _expect_fields(fixture.owner.get(f"/v1/agents/{signup['agentId']}"), name=NAME)
    with report.check("Inkbox SDK: the status is claimed, and the same key now has an identity's scopes"):
        _expect_fields(sdk.result("get_signup_status"), claim_status="agent_claimed", human_email=email)
        _expect_identity_key(fixture, key, signup["agentId"])


def _newest_signup(fixture: Fixture) -> Json:
    return fixture.owner.get("/v1/agent_signups")["data"][0]


def _expect_identity_key(fixture: Fixture, key: str, agent_id: str) -> None:
    api = fixture.server.api(key)
    expect_equal(api.get(f"/v1/agents/{agent_id}")["id"], agent_id)
    expect_equal(set(api.get("/api/v1/api-keys/self")["scopes"]), IDENTITY_SCOPES)
    other = fixture.owner.post("/v1/agents", {"name": "Someone else"})
    _expect_forbidden(fixture, key, f"/v1/agents/{other['id']}")


def _expect_forbidden(fixture: Fixture, key: str, path: str) -> None:
    try:
        fixture.server.api(key).get(path)
    except ApiError as error:
        expect_equal(error.status, 403)
    else:
        expect(False, f"the key reads {path}")


def _expect_fields(actual: Json, **expected: Json) -> None:
    expect_equal({name: actual[name] for name in expected}, expected)


def _as_uuid(agent_id: str) -> str:
    """Converts the id's ULID to a UUID independently, so that the server's conversion is not compared with itself."""
    bits = 0
    for digit in agent_id.rpartition("_")[2].upper():
        bits = bits * len(ULID_DIGITS) + ULID_DIGITS.index(digit)
    return str(UUID(int=bits))
