"""A load of changes, which notes what each acknowledgement promised so that it can be held to that later."""

import itertools
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass, field

from tools.faults.books import MISSION
from tools.faults.calls import Answer, Line, call, repeating, wait_until
from tools.faults.stage import Site
from tools.harness import Json, expect

SUCCESSES = (200, 201, 202, 204)


@dataclass(frozen=True)
class Promise:
    """A read and its answer. Nothing that the load does later can change it."""

    kind: str
    token: str
    path: str
    status: int = 200
    fields: dict[str, Json] = field(default_factory=dict)


class Writes:
    def __init__(self, site: Site) -> None:
        self.answers: list[Answer] = []
        self.promises: list[Promise] = []
        # The names of the keys and agents whose creation got a 503.
        self.refused: list[str] = []
        self._site = site
        self._spender = site.key()["key"]
        self._numbers = itertools.count()
        self._fates = itertools.cycle(["deactivate", "keep", "rotate", "delete"])

    def running(self) -> AbstractContextManager[None]:
        return repeating([self._key, self._key, self._agent, self._chat, self._chat, self._mission])

    def wait_for_more(self, count: int) -> None:
        goal = len(self.promises) + count
        wait_until(f"{count} more acknowledged changes", lambda: len(self.promises) >= goal, 60, pause=0.005)

    def wait_for_every_kind(self) -> None:
        start = len(self.promises)
        kinds = {"key", "live secret", "dead secret", "agent", "run", "mission"}
        wait_until("each kind of change to work", lambda: {each.kind for each in self.promises[start:]} == kinds, 60)

    def _post(self, path: str, body: Json = None, *, method: str = "POST", token: str | None = None) -> Answer:
        answer = call(self._site.url, token or self._site.token, method, path, body)
        self.answers.append(answer)
        if answer.status == 503 and body and "name" in body:
            self.refused.append(body["name"])
        if not answer.ok:
            time.sleep(0.02)
        return answer

    def _promise(self, kind: str, path: str, **fields: Json) -> None:
        self.promises.append(Promise(kind, self._site.token, path, fields=fields))

    def _promise_secret(self, secret: str, *, works: bool) -> None:
        kind, status = ("live secret", 200) if works else ("dead secret", 401)
        self.promises.append(Promise(kind, secret, self._site.agent_path, status))

    def _key(self) -> None:
        name = f"Written {next(self._numbers)}"
        if not (made := self._post("/v1/api_keys", {"name": name})).ok:
            return
        path, secret, fate = f"/v1/api_keys/{made.json['id']}", made.json["key"], next(self._fates)
        # A change without an answer may or may not have happened, so it promises nothing.
        if fate == "keep":
            self._promise_secret(secret, works=True)
        elif fate == "deactivate" and self._post(f"{path}/deactivate").ok:
            self._promise_secret(secret, works=False)
        elif fate == "rotate" and (rotated := self._post(f"{path}/rotate", {"graceSeconds": 0})).ok:
            self._promise_secret(secret, works=False)
            self._promise_secret(rotated.json["key"], works=True)
        elif fate == "delete" and self._post(path, method="DELETE").ok:
            self._promise_secret(secret, works=False)
        if fate != "delete":
            self._promise("key", path, name=name)

    def _agent(self) -> None:
        name = f"Written {next(self._numbers)}"
        # Several pages long, so that it can be torn.
        fields = {"name": name, "instructions": f"{name}." * 1000}
        if (made := self._post("/v1/agents", fields)).ok:
            self._promise("agent", f"/v1/agents/{made.json['id']}", **fields)

    def _chat(self) -> None:
        path = self._site.agent_path
        if (run := self._post(f"{path}/chat", {"message": "A question"}, token=self._spender)).ok:
            self._promise("run", f"{path}/runs/{run.json['runId']}", status="completed", reply=run.json["reply"])

    def _mission(self) -> None:
        path = self._site.agent_path
        if (run := self._post(f"{path}/chat", {"message": MISSION, "wait": False}, token=self._spender)).ok:
            self._promise("mission", f"{path}/runs/{run.json['runId']}")
        # Faster than the workers, it would run into the limit on unfinished missions.
        time.sleep(0.1)


def expect_kept(url: str, promises: Sequence[Promise]) -> None:
    expect(promises, "no change was acknowledged")
    broken: list[str] = []
    with closing(Line(url)) as line:
        for promise in promises:
            answer = line.call(promise.token, "GET", promise.path)
            if answer.status != promise.status or any(answer.json.get(k) != v for k, v in promise.fields.items()):
                broken.append(f"{promise.kind} at {promise.path}: {answer.status} {answer.text[:200]}")
    expect(not broken, f"{len(broken)} of {len(promises)} acknowledged changes did not hold: {broken[:3]}")
