"""The Inkbox SDK, which makes an agent key and signs an agent up through /api/v1."""

import json
import sys
from dataclasses import dataclass
from pathlib import Path
from uuid import UUID

from tools.e2e.clients.sandbox import sandbox
from tools.e2e.clients.stage import Stage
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
    """The SDK as the holder of `key`."""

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
        plan = {"url": self.url, "method": method, "arguments": arguments}
        with sandbox() as box:
            return json.loads(box.run(sys.executable, "-I", CALL, json.dumps(plan), KEYWARD_KEY=self.key))


def check(report: Report, stage: Stage) -> None:
    with report.guard("Inkbox SDK: making a key"):
        _check_keys(report, stage)
    with report.guard("Inkbox SDK: signing up"):
        _check_signup(report, stage)


def _check_keys(report: Report, stage: Stage) -> None:
    maker = stage.owner.post("/api/v1/api-keys", {"name": "Inkbox", "role": "member"})
    sdk, identity = Sdk(stage.server.url, maker["key"]), _as_uuid(stage.agent_id)
    with report.check("Inkbox SDK: a key makes no agent key until minting is allowed"):
        sdk.expect_refusal(403, "allowKeyMinting", "api_keys.create", label=NAME, scoped_identity_id=identity)

    stage.owner.patch("/v1/organization", {"allowKeyMinting": True})
    with report.check("Inkbox SDK: a key makes no account key"):
        sdk.expect_refusal(403, "admin", "api_keys.create", label=NAME)

    made = sdk.result("api_keys.create", label=NAME, description=NOTE, scoped_identity_id=identity)
    with report.check("Inkbox SDK: makes an agent key, and parses its record"):
        _expect_fields(made["record"], label=NAME, description=NOTE, scoped_identity_id=identity, status="active")
        _expect_fields(made["record"], created_by=maker["id"], creator_type="agent", last4=made["api_key"][-4:])
        _expect_fields(stage.owner.get(f"/v1/api_keys/{made['record']['id']}"), name=NAME, agentId=stage.agent_id)
    with report.check("Inkbox SDK: that key has an identity's scopes, and reaches only its agent"):
        _expect_identity_key(stage, made["api_key"], stage.agent_id)


def _check_signup(report: Report, stage: Stage) -> None:
    stranger, email = Sdk(stage.server.url), stage.server.founding["ownerEmail"]
    organization_id = stage.owner.get("/v1/organization")["id"]
    with report.check("Inkbox SDK: signup is refused until it is allowed"):
        stranger.expect_refusal(403, "allowAgentSignup", "signup", human_email=email, note_to_human=NOTE)

    stage.owner.patch("/v1/organization", {"allowAgentSignup": True})
    names = {"display_name": NAME, "agent_handle": "scout", "email_local_part": "desk"}
    receipt = stranger.result("signup", human_email=email, note_to_human=NOTE, **names)
    key, signup = receipt["api_key"], _newest_signup(stage)
    sdk = Sdk(stage.server.url, key)
    with report.check("Inkbox SDK: signs up, and the admin sees the request"):
        _expect_fields(receipt, claim_status="agent_unclaimed", agent_handle="scout", human_email=email)
        expect_equal(receipt["email_address"].partition("@")[0], "desk")
        expect(receipt["organization_id"] != organization_id, "the reply names the organization")
        _expect_fields(signup, displayName=NAME, noteToHuman=NOTE)
    with report.check("Inkbox SDK: the status is unclaimed, and the key does not reach its agent"):
        status = sdk.result("get_signup_status")
        _expect_fields(status, claim_status="agent_unclaimed", human_email=email)
        _expect_fields(status["restrictions"], max_sends_per_day=0, can_receive=False)
        _expect_forbidden(stage, key, f"/v1/agents/{signup['agentId']}")
    with report.check("Inkbox SDK: a resend replaces the code"):
        resent = sdk.result("resend_signup_verification")
        _expect_fields(resent, claim_status="agent_unclaimed", organization_id=receipt["organization_id"])
        expect(_newest_signup(stage)["verificationCode"] != signup["verificationCode"], "the code is the same")
    with report.check("Inkbox SDK: a wrong code costs a try, and claims nothing"):
        sdk.expect_refusal(400, "Tries left: 4", "verify_signup", verification_code=signup["verificationCode"])
        _expect_fields(sdk.result("get_signup_status"), claim_status="agent_unclaimed")
    with report.check("Inkbox SDK: the admin's code claims the agent"):
        verified = sdk.result("verify_signup", verification_code=_newest_signup(stage)["verificationCode"])
        _expect_fields(verified, claim_status="agent_claimed", organization_id=organization_id)
        _expect_fields(stage.owner.get(f"/v1/agents/{signup['agentId']}"), name=NAME)
    with report.check("Inkbox SDK: the status is claimed, and the same key is now an identity's"):
        _expect_fields(sdk.result("get_signup_status"), claim_status="agent_claimed", human_email=email)
        _expect_identity_key(stage, key, signup["agentId"])


def _newest_signup(stage: Stage) -> Json:
    return stage.owner.get("/v1/agent_signups")["data"][0]


def _expect_identity_key(stage: Stage, key: str, agent_id: str) -> None:
    holder = stage.server.api(key)
    expect_equal(holder.get(f"/v1/agents/{agent_id}")["id"], agent_id)
    expect_equal(set(holder.get("/api/v1/api-keys/self")["scopes"]), IDENTITY_SCOPES)
    other = stage.owner.post("/v1/agents", {"name": "Someone else"})
    _expect_forbidden(stage, key, f"/v1/agents/{other['id']}")


def _expect_forbidden(stage: Stage, key: str, path: str) -> None:
    try:
        stage.server.api(key).get(path)
    except ApiError as error:
        expect_equal(error.status, 403)
    else:
        expect(False, f"the key reads {path}")


def _expect_fields(actual: Json, **expected: Json) -> None:
    expect_equal({name: actual[name] for name in expected}, expected)


def _as_uuid(agent_id: str) -> str:
    """Worked out here, so that the server's spelling is not compared with itself."""
    bits = 0
    for digit in agent_id.rpartition("_")[2].upper():
        bits = bits * len(ULID_DIGITS) + ULID_DIGITS.index(digit)
    return str(UUID(int=bits))
