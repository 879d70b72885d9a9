"""The Cadenya SDK, which manages keys through /v1/account/api_keys. It rejects a reply that lacks a required field."""

import json
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from tools.e2e.clients.fixture import Fixture
from tools.e2e.clients.sandbox import closed_proxy, sandbox
from tools.harness import ApiError, Json, Report, expect, expect_equal, expect_in

CALL = Path(__file__).with_name("cadenya_call.py")
# The HTTP status and the google.rpc code of each refusal.
INVALID, UNAUTHENTICATED, DENIED, NOT_FOUND, CONFLICT = (400, 3), (401, 16), (403, 7), (404, 5), (409, 9)
# Not ASCII, so that a wrong encoding is noticed.
NAME = "The café's 受付"


@dataclass(frozen=True)
class Sdk:
    """Calls the SDK with `key`, and with `workspace_id` as its default workspace."""

    url: str
    key: str
    workspace_id: str

    def result(self, method: str, **arguments: Json) -> Json:
        outcome = self._call(method, arguments)
        expect_in("result", outcome)
        return outcome["result"]

    def expect_refusal(self, codes: tuple[int, int], reason: str, method: str, **arguments: Json) -> None:
        outcome = self._call(method, arguments)
        expect("error" in outcome, f"{method} succeeded")
        expect_equal((outcome["error"]["status"], outcome["error"]["code"]), codes)
        expect_in(reason, outcome["error"]["message"])

    def _call(self, method: str, arguments: dict[str, Json]) -> Json:
        options = {"url": self.url, "workspace_id": self.workspace_id, "method": method, "arguments": arguments}
        with sandbox() as box, closed_proxy() as proxy:
            return json.loads(box.run(sys.executable, "-I", CALL, json.dumps(options), KEYWARD_KEY=self.key, **proxy))


def check(report: Report, fixture: Fixture) -> None:
    sdk = Sdk(fixture.server.url, str(fixture.owner.token), fixture.server.bootstrap["workspaceId"])
    with report.guard("Cadenya SDK: one key, from creation to deletion"):
        _check_one_key(report, fixture, sdk)
    with report.guard("Cadenya SDK: listing"):
        _check_lists(report, fixture, sdk)


def _check_one_key(report: Report, fixture: Fixture, sdk: Sdk) -> None:
    assigned = {"all_workspaces": False, "workspace_assignments": [{"workspace_id": sdk.workspace_id}]}
    spec = {"permissions": ["read:agents"], **assigned}
    key = sdk.result("api_keys.create", metadata={"name": NAME}, spec=spec)
    key_id, secret = key["metadata"]["id"], key["spec"]["token"]
    with report.check("Cadenya SDK: creates a key, and its secret works"):
        expect_equal(key["spec"], {**spec, "token": secret, "default": False, "description": None})
        expect_equal((key["metadata"]["name"], key["state"]), (NAME, "STATE_ENABLED"))
        expect_equal(_status_with(fixture, secret), 200)
    with report.check("Cadenya SDK: retrieves the key without its secret"):
        expect_equal(sdk.result("api_keys.retrieve", id=key_id), {**key, "spec": {**key["spec"], "token": ""}})
    with report.check("Cadenya SDK: an update changes only the fields in its mask"):
        wider = {"description": NAME, "all_workspaces": True, "workspace_assignments": []}
        updated = sdk.result("api_keys.update", id=key_id, spec=wider, update_mask="spec.description")
        expect_equal(updated["spec"], {**key["spec"], "token": "", "description": NAME})
    with report.check("Cadenya SDK: a retrieved spec can be sent back"):
        spec = sdk.result("api_keys.retrieve", id=key_id)["spec"]
        updated = sdk.result("api_keys.update", id=key_id, metadata={"name": "Renamed"}, spec=spec)
        expect_equal((updated["metadata"]["name"], updated["spec"]), ("Renamed", spec))
    with report.check("Cadenya SDK: removes and adds a workspace"):
        removed = sdk.result("api_keys.remove_workspace", id=key_id, workspace_id=sdk.workspace_id)
        expect_equal((removed["spec"]["workspace_assignments"], _status_with(fixture, secret)), ([], 404))
        added = sdk.result("api_keys.add_workspace", id=key_id, workspace_id=sdk.workspace_id)
        expect_equal([workspace["id"] for workspace in added["info"]["workspaces"]], [sdk.workspace_id])
        expect_equal(_status_with(fixture, secret), 200)
    with report.check("Cadenya SDK: each refusal has its code and its reason"):
        sdk.expect_refusal(INVALID, "never widened", "api_keys.update", id=key_id, spec={"permissions": ["read:*"]})
        sdk.expect_refusal(CONFLICT, "Rotate the key", "api_keys.reveal", id=key_id)
        replace(sdk, key=secret).expect_refusal(DENIED, "read:api_keys", "api_keys.list")

    rotated = sdk.result("api_keys.rotate", id=key_id)["spec"]["token"]
    with report.check("Cadenya SDK: rotating ends the previous secret"):
        expect_equal((_status_with(fixture, secret), _status_with(fixture, rotated)), (401, 200))
    with report.check("Cadenya SDK: disabling revokes the key, and enabling says that this is permanent"):
        expect_equal(sdk.result("api_keys.disable", id=key_id)["state"], "STATE_DISABLED")
        sdk.expect_refusal(CONFLICT, "permanently", "api_keys.enable", id=key_id)
        replace(sdk, key=rotated).expect_refusal(UNAUTHENTICATED, "revoked", "api_keys.retrieve", id=key_id)
    with report.check("Cadenya SDK: deletes the key"):
        expect_equal(sdk.result("api_keys.delete", id=key_id), None)
        sdk.expect_refusal(NOT_FOUND, "No such key", "api_keys.retrieve", id=key_id)


def _check_lists(report: Report, fixture: Fixture, sdk: Sdk) -> None:
    with report.check("Cadenya SDK: pages through the keys with a label"):
        for name, suite in [("a", "cadenya"), ("b", "other"), ("c", "cadenya"), ("d", "cadenya")]:
            fixture.owner.post("/v1/api_keys", {"name": name, "labels": {"suite": suite}})
        keys = sdk.result("api_keys.list", labels="suite=cadenya", limit=2, sort_order="asc", include_info=True)
        expect_equal([key["metadata"]["name"] for key in keys], ["a", "c", "d"])
    with report.check("Cadenya SDK: parses the system key and an agent key, which the command line created"):
        oldest = sdk.result("api_keys.list", sort_order="asc", limit=100)[:2]
        flags = [(key["spec"]["default"], key["spec"]["all_workspaces"]) for key in oldest]
        expect_equal(sorted(flags), [(False, False), (True, True)])
    with report.check("Cadenya SDK: finds no workspaces, because only the key routes are translated"):
        expect_equal(sdk.result("workspaces.list"), [])


def _status_with(fixture: Fixture, secret: str) -> int:
    """The status of reading the fixture's agent with `secret`."""
    try:
        fixture.server.api(secret).get(f"/v1/agents/{fixture.agent_id}")
    except ApiError as error:
        return error.status
    return 200
