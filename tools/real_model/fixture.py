"""The real-model suite's fixture: a server whose agents run on llama-server, through a recording proxy."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.harness import Api, Json, Server, expect_equal
from tools.harness.listeners import LOOPBACK
from tools.real_model.llama import TIMEOUT, Llama, Work, llama_server
from tools.real_model.recorder import Call, Recorder, recorder
from tools.real_model.reply_stream import Event, post_for_events

# Without sampling, the model gives the same reply each time.
GREEDY = {"temperature": 0}


@dataclass(frozen=True)
class Turn:
    run: Json
    events: list[Event]
    calls: list[Call]
    work: Work
    input_tokens: int
    """The server's count for the request that it answered."""


@dataclass(frozen=True)
class Fixture:
    owner: Api
    llama: Llama
    recorder: Recorder

    def agent(self, **fields: Json) -> str:
        """Creates an agent and returns its id. `fields` are set on its integration."""
        defaults = {"type": "openai", "url": self.recorder.url, "model": "smollm2", "parameters": GREEDY}
        integration = self.owner.post("/v1/integrations", defaults | {"maxOutputTokens": 48} | fields)
        agent = {"name": "Ada", "instructions": "Answer in one short sentence.", "integrationId": integration["id"]}
        return str(self.owner.post("/v1/agents", agent)["id"])

    def capped_key(self, agent_id: str, credits: int) -> Api:
        key = {"name": "Customer", "scopes": ["agent:trigger"], "spendCapCredits": credits}
        return Api(self.owner.url, self.owner.post(f"/v1/agents/{agent_id}/api-keys", key)["key"], TIMEOUT)

    def say(self, agent_id: str, message: str, *, after: Turn | None = None, caller: Api | None = None) -> Turn:
        """Sends a message that must be answered. `after` is a turn of the conversation to continue."""
        body = {"message": message, "conversationId": after and after.run["conversationId"], "stream": True}
        earlier_calls, earlier_work = len(self.recorder.calls), self.llama.work()
        events = post_for_events(caller or self.owner, f"/v1/agents/{agent_id}/chat", body)
        name, run = events[-1]
        expect_equal((name, run.get("status"), run.get("message")), ("run", "completed", None))
        calls, work = self.recorder.calls[earlier_calls:], self.llama.work().since(earlier_work)
        return Turn(run, events, calls, work, self.llama.count_input(calls[-1].request))


def expect_servers_counts(turn: Turn) -> None:
    counted = {
        "inputTokens": turn.input_tokens,
        "outputTokens": turn.work.generated,
        "cachedTokens": turn.input_tokens - turn.work.evaluated,
    }
    expect_equal(turn.run["usage"], counted)


def note(text: str) -> None:
    """Prints a figure or a reply, which belongs to the check on the next line."""
    print(f"      {text}", flush=True)


@contextmanager
def start_fixture(binary: Path, program: Path, model: Path) -> Iterator[Fixture]:
    with (
        llama_server(program, model) as llama,
        recorder(llama.address) as proxy,
        Server(binary, {"KEYWARD_OUTBOUND_ALLOW": LOOPBACK}) as server,
    ):
        yield Fixture(Api(server.url, server.sign_in().token, TIMEOUT), llama, proxy)
