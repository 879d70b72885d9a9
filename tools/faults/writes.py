"""A write load that records each acknowledged change, so that a drill can check later that the change persisted."""

import itertools
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field

from tools.faults.calls import Connection, Response, call, repeating, wait_until
from tools.faults.fixture import Deployment
from tools.faults.invariants import MISSION
from tools.harness import Json, expect

SUCCESSES = (200, 201, 202, 204)


@dataclass(frozen=True)
class Expectation:
    """A GET request and the response it must get. No later write in the load changes that response."""

    kind: str
    token: str
    path: str
    status: int = 200
    fields: dict[str, Json] = field(default_factory=dict)


class Writes:
    def __init__(self, deployment: Deployment) -> None:
        self.responses: list[Response] = []
        self.expectations: list[Expectation] = []
        # The names of the keys and agents whose creation got a 503.
        self.refused: list[str] = []
        self._deployment = deployment
        self._trigger_key = deployment.key()["key"]
        self._numbers = itertools.count()
        self._next_actions = itertools.cycle(["deactivate", "keep", "rotate", "delete"])

    def running(self) -> AbstractContextManager[None]:
        return repeating([self._key, self._key, self._agent, self._chat, self._chat, self._mission])

    def wait_for_more(self, count: int) -> None:
        goal = len(self.expectations) + count
        wait_until(f"{count} more acknowledged changes", lambda: len(self.expectations) >= goal, 60, pause=0.005)

    def wait_for_every_kind(self) -> None:
        start = len(self.expectations)
        kinds = {"key", "valid secret", "revoked secret", "agent", "run", "mission"}
        wait_until(
            "each kind of change to work", lambda: {each.kind for each in self.expectations[start:]} == kinds, 60
        )

    def _post(self, path: str, body: Json = None, *, method: str = "POST", token: str | None = None) -> Response:
        response = call(self._deployment.url, token or self._deployment.token, method, path, body)
        self.responses.append(response)
        if response.status == 503 and body and "name" in body:
            self.refused.append(body["name"])
        if not response.ok:
            time.sleep(0.02)
        return response

    def _record(self, kind: str, path: str, **fields: Json) -> None:
        self.expectations.append(Expectation(kind, self._deployment.token, path, fields=fields))

    def _record_secret(self, secret: str, *, works: bool) -> None:
        kind, status = ("valid secret", 200) if works else ("revoked secret", 401)
        self.expectations.append(Expectation(kind, secret, self._deployment.agent_path, status))

    def _key(self) -> None:
        name = f"Written {next(self._numbers)}"
        if not (created := self._post("/v1/api_keys", {"name": name})).ok:
            return
        path, secret, action = f"/v1/api_keys/{created.json['id']}", created.json["key"], next(self._next_actions)
        # A change without an answer may or may not have happened, so nothing is recorded for it.
        if action == "keep":
            self._record_secret(secret, works=True)
        elif action == "deactivate" and self._post(f"{path}/deactivate").ok:
            self._record_secret(secret, works=False)
        elif action == "rotate" and (rotated := self._post(f"{path}/rotate", {"graceSeconds": 0})).ok:
            self._record_secret(secret, works=False)
            self._record_secret(rotated.json["key"], works=True)
        elif action == "delete" and self._post(path, method="DELETE").ok:
            self._record_secret(secret, works=False)
        if action != "delete":
            self._record("key", path, name=name)

    def _agent(self) -> None:
        name = f"Written {next(self._numbers)}"
        # Spans several database pages, so that a torn write would show.
        fields = {"name": name, "instructions": f"{name}." * 1000}
        if (created := self._post("/v1/agents", fields)).ok:
            self._record("agent", f"/v1/agents/{created.json['id']}", **fields)

    def _chat(self) -> None:
        path = self._deployment.agent_path
        if (run := self._post(f"{path}/chat", {"message": "A question"}, token=self._trigger_key)).ok:
            self._record("run", f"{path}/runs/{run.json['runId']}", status="completed", reply=run.json["reply"])

    def _mission(self) -> None:
        path = self._deployment.agent_path
        if (run := self._post(f"{path}/chat", {"message": MISSION, "wait": False}, token=self._trigger_key)).ok:
            self._record("mission", f"{path}/runs/{run.json['runId']}")
        # Slows down, so that the workers keep up with the missions.
        time.sleep(0.1)


def expect_persisted(url: str, expectations: Sequence[Expectation]) -> None:
    expect(expectations, "no change was acknowledged")
    broken: list[str] = []
    with closing(Connection(url)) as connection:
        for expectation in expectations:
            response = connection.call(expectation.token, "GET", expectation.path)
            if response.status != expectation.status or any(
                response.json.get(k) != v for k, v in expectation.fields.items()
            ):
                broken.append(f"{expectation.kind} at {expectation.path}: {response.status} {response.text[:200]}")
    expect(not broken, f"{len(broken)} of {len(expectations)} acknowledged changes did not hold: {broken[:3]}")
