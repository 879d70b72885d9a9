"""An agent whose model is priced by the token, and callers that race for one key's cap."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from tools.faults.billing_model import PRICES, BillingModel
from tools.faults.calls import Response, call, wait_until
from tools.faults.fixture import Deployment
from tools.faults.invariants import RECOVERY_SECONDS, UNFINISHED
from tools.harness import Json, expect

MAX_OUTPUT_TOKENS = 2000
MESSAGE_CHARS = [20, 20, 200, 200, 2000, 2000, 8000, 30_000]
# How long a caller keeps retrying after 429s. Reservations that are never returned would outlast it.
PATIENCE_SECONDS = 120


def mixed_chat(number: int) -> Json:
    """The same request for the same number. Every fifth is a mission (a background run)."""
    chance = random.Random(number)
    text = chance.choice(["plain words ", "plain words ", "受付のメモ "])
    size = chance.choice(MESSAGE_CHARS)
    return {"message": f"Run {number}: {(text * size)[:size]}", "wait": number % 5 != 0}


class PricedAgent:
    def __init__(self, deployment: Deployment, model: BillingModel, cap: int) -> None:
        self.deployment, self.model, self.cap = deployment, model, cap
        # Every response, including the 429s that were retried.
        self.responses: list[Response] = []
        owner = deployment.owner
        fields = {"type": "openai", "url": model.url, "model": "mock", "maxOutputTokens": MAX_OUTPUT_TOKENS, **PRICES}
        integration = owner.post("/v1/integrations", fields)
        agent = owner.post("/v1/agents", {"name": "Priced", "integrationId": integration["id"]})
        self._path = f"/v1/agents/{agent['id']}"
        scopes = ["agent:trigger", "agent:config:read"]
        self.key = owner.post(f"{self._path}/api-keys", {"name": "Capped", "scopes": scopes, "spendCapCredits": cap})

    def chat(self, body: Json, url: str | None = None) -> Response:
        """Retries for as long as the answer is a 429, after the pause that it asks for."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            response = call(url or self.deployment.url, self.key["key"], "POST", f"{self._path}/chat", body)
            self.responses.append(response)
            if response.status != 429:
                return response
            expect(response.retry_after.isdigit(), f"a 429 has no Retry-After: {response.text}")
            expect(time.monotonic() < deadline, f"still a 429 after {PATIENCE_SECONDS} s: {response.text}")
            time.sleep(int(response.retry_after))

    def race(self, numbers: range, callers: int) -> list[Response]:
        """Returns each request's last response, once the missions have ended too."""
        barrier = threading.Barrier(callers)

        def trigger(number: int) -> Response:
            if number in numbers[:callers]:
                barrier.wait(30)
            return self.chat(mixed_chat(number))

        with ThreadPoolExecutor(callers) as pool:
            responses = list(pool.map(trigger, numbers))
        wait_until("the missions to end", lambda: not self.deployment.sql(UNFINISHED), RECOVERY_SECONDS, pause=0.2)
        return responses

    def ledger(self) -> int:
        """The credits of all charges that are spent or reserved."""
        [[credits]] = self.deployment.sql("SELECT coalesce(sum(credits), 0) FROM charges WHERE state <> 'returned'")
        return int(credits)
