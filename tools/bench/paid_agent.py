"""An agent that capped keys trigger, and the check that each answered call was one completed run, paid for once."""

from collections.abc import Sequence

from tools.bench.calls import Call
from tools.bench.keyward import Keyward
from tools.bench.target import Target
from tools.bench.wrk import CONNECTIONS, Load
from tools.harness import Api, Json, expect

# Each load may have a run on every connection, with one key.
SETTINGS = {"KEYWARD_OUTBOUND_ALLOW": "127.0.0.1", "KEYWARD_MAX_RUNS_PER_KEY": str(2 * CONNECTIONS)}
# Never reached, and neither is the notification at 80%.
CAP = 1_000_000_000
PRICE = 3


class PaidAgent:
    """`integration` has the fields of the integration that answers for the agent."""

    def __init__(self, keyward: Keyward, owner: Api, integration: Json, keys: int = 1) -> None:
        self._keyward = keyward
        created = owner.post("/v1/integrations", {**integration, "creditsPerCall": PRICE})
        self._id = owner.post("/v1/agents", {"name": "Support", "integrationId": created["id"]})["id"]
        fields = {"name": "Customer", "scopes": ["agent:trigger"], "spendCapCredits": CAP}
        self.keys: Sequence[str] = [owner.post(f"/v1/agents/{self._id}/api-keys", fields)["key"] for _ in range(keys)]
        self._answered = 0

    def request(self, call: Call, key: str) -> bytes:
        return self._keyward.request(call, self._id, key)

    def target(self, name: str, call: Call) -> Target:
        requests = [self.request(call, key) for key in self.keys]
        load = Load(self._keyward.server.url, call, requests, exact=True)
        # The load has sent its first request.
        self._count(1)
        return Target(name, load, self._keyward, check=self._count)

    def _count(self, calls: int) -> None:
        self._answered += calls
        runs, completed, spent = self._keyward.numbers(
            f"""SELECT count(*), count(CASE WHEN status = 'completed' THEN 1 END),
                       (SELECT sum(spent_total) FROM key_meters
                        WHERE key_id IN (SELECT id FROM api_keys WHERE agent_id = '{self._id}'))
                FROM runs WHERE agent_id = '{self._id}'"""
        )
        expect(
            runs == completed == self._answered and spent == PRICE * self._answered,
            f"{self._answered} calls at {PRICE} credits were answered, but there are {runs} runs, "
            f"{completed} of them completed, and the keys have spent {spent} credits",
        )


def trigger(message: str, reply: str) -> Call:
    """A successful result has the whole of `reply`."""
    return Call("tools/call", {"name": "trigger_agent", "arguments": {"message": message}}, reply)
