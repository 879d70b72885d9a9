"""The providers suite's fixture: a server whose agents run on mock providers."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.e2e.providers.chat_format import Chat
from tools.e2e.providers.messages_format import Messages
from tools.e2e.providers.mock import Provider
from tools.e2e.providers.responses_format import Responses
from tools.e2e.providers.wire_format import MODEL
from tools.harness import Api, Json, Server
from tools.harness.listeners import LOOPBACK

CHAT, RESPONSES, MESSAGES = FORMATS = (Chat(), Responses(), Messages())
INSTRUCTIONS = "Answer for the café's 受付."
SECRET = "test-key-0123456789"


@dataclass
class Conversation:
    owner: Api
    provider: Provider
    agent_id: str
    id: str | None = None

    def say(self, message: str) -> tuple[Json, list[Json]]:
        """Returns the run, and the bodies of its requests. Raises if a body does not fit the SDK's types."""
        earlier = len(self.provider.requests)
        run = self.owner.post(f"/v1/agents/{self.agent_id}/chat", {"message": message, "conversationId": self.id})
        self.id = run["conversationId"]
        bodies = [json.loads(request.body) for request in self.provider.requests[earlier:]]
        for body in bodies:
            self.provider.format.expect_valid(body)
        return run, bodies


@dataclass(frozen=True)
class Fixture:
    owner: Api

    def conversation(self, provider: Provider, **fields: Json) -> Conversation:
        """Starts a conversation with a new agent. `fields` are set on its integration."""
        defaults = {"url": provider.url, "secret": SECRET, "model": MODEL, **provider.format.integration}
        integration = self.owner.post("/v1/integrations", defaults | fields)
        agent = {"name": "Zoë", "instructions": INSTRUCTIONS, "integrationId": integration["id"]}
        return Conversation(self.owner, provider, self.owner.post("/v1/agents", agent)["id"])


@contextmanager
def start_fixture(binary: Path) -> Iterator[Fixture]:
    with Server(binary, {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK}) as server:
        yield Fixture(server.sign_in())
