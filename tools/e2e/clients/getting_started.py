"""A new user's path: a priced default model, a key with a cap in dollars, and Claude Code running the agent."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tools.e2e.clients.claude_model import claude_model
from tools.e2e.clients.claude_print import run_alone, run_with_user
from tools.e2e.clients.fixture import Fixture
from tools.e2e.clients.sandbox import Sandbox, closed_proxy, sandbox
from tools.harness import Json, Report, Server, expect_equal, expect_in, run
from tools.harness.listeners import Request, web_server

TOOL = "mcp__keyward-agent__trigger_agent"
MESSAGE = "Hello from Claude Code"
CREDITS_PER_DOLLAR, CAP_DOLLARS = 10_000, 5
# Credits for a million tokens.
INPUT_PRICE, OUTPUT_PRICE = 25_000, 150_000
INPUT_TOKENS, OUTPUT_TOKENS = 913, 127


@dataclass(frozen=True)
class Connected:
    """A home folder in which Claude Code has been given a new key."""

    server: Server
    box: Sandbox
    key_id: str

    def key(self) -> Json:
        return next(key for key in self.server.command("keys", "list")["data"] if key["id"] == self.key_id)


def check(report: Report, fixture: Fixture) -> None:
    with (
        web_server(_answer) as model,
        Server(fixture.server.binary, _settings(model.url)) as server,
        claude_model(MESSAGE) as own_model,
        closed_proxy() as proxy,
    ):
        variables = own_model | proxy
        server.command("orgs", "plan", "--currency", "USD", "--credits-per-unit", str(CREDITS_PER_DOLLAR))

        with report.guard("Getting started: the key"), _connect(server) as claude:
            with report.check("Getting started: the key's cap is the dollars in credits, each month"):
                key = claude.key()
                expect_equal(
                    (key["spendCapCredits"], key["spendCapPeriod"]), (CAP_DOLLARS * CREDITS_PER_DOLLAR, "month")
                )
            with report.check("Getting started: with nobody to ask, Claude Code refuses even an allowed trigger_agent"):
                outcome = run_alone(claude.box, variables, TOOL)
                expect_equal([denial["tool_name"] for denial in outcome["permission_denials"]], [TOOL])
                expect_equal((model.requests, claude.key()["spentCredits"]), ([], 0))
            with report.check("Getting started: Claude Code asks its user, gets the reply, and the tokens are charged"):
                outcome, asked = run_with_user(claude.box, variables, TOOL)
                expect_equal(asked, [TOOL])
                _expect_one_paid_reply(claude, outcome, model.requests)

        model.requests.clear()
        with (
            report.check("Getting started: with `--confirmation none`, Claude Code gets the reply with nobody to ask"),
            _connect(server, "--confirmation", "none") as claude,
        ):
            _expect_one_paid_reply(claude, run_alone(claude.box, variables, TOOL), model.requests)


def _settings(model_url: str) -> dict[str, str]:
    return {
        "KEYWARD_MODEL": "mock",
        "KEYWARD_MODEL_URL": f"{model_url}/v1",
        "KEYWARD_MODEL_CREDITS_PER_CALL": "0",
        "KEYWARD_MODEL_CREDITS_PER_MILLION_INPUT_TOKENS": str(INPUT_PRICE),
        "KEYWARD_MODEL_CREDITS_PER_MILLION_OUTPUT_TOKENS": str(OUTPUT_PRICE),
    }


def _answer(request: Request) -> tuple[int, Json]:
    message = {"content": f"You said: {json.loads(request.body)['messages'][-1]['content']}"}
    usage = {"prompt_tokens": INPUT_TOKENS, "completion_tokens": OUTPUT_TOKENS}
    return 200, {"choices": [{"message": message, "finish_reason": "stop"}], "usage": usage}


@contextmanager
def _connect(server: Server, *flags: str) -> Iterator[Connected]:
    create = ["keys", "create", "--name", "claude", "--agent", server.bootstrap["agentId"], "--preset", "ide"]
    cap = ["--spend-cap", f"{CAP_DOLLARS} USD", "--spend-cap-period", "month"]
    output = run([server.binary, *create, *cap, *flags], env=server.env, cwd=server.folder)
    [line] = [line for line in output.splitlines() if line.lstrip().startswith("claude mcp add ")]
    [key_id] = [word for word in output.split() if word.startswith("key_")]
    with sandbox() as box:
        box.run_shell(line)
        yield Connected(server, box, key_id)


def _expect_one_paid_reply(claude: Connected, outcome: Json, model_calls: list[Request]) -> None:
    expect_in(f"You said: {MESSAGE}", outcome["result"])
    expect_equal(len(model_calls), 1)
    price = math.ceil((INPUT_TOKENS * INPUT_PRICE + OUTPUT_TOKENS * OUTPUT_PRICE) / 1_000_000)
    expect_equal(claude.key()["spentCredits"], price)
