"""One conversation for each API and each way of answering. Every request must fit the SDK's types."""

import json

from tools.e2e.providers.fixture import FORMATS, INSTRUCTIONS, Conversation, Fixture
from tools.e2e.providers.mock import Delivery, mock_provider
from tools.e2e.providers.wire_format import MODEL, Step
from tools.harness import Json, Report, expect, expect_equal, expect_in

RUN_STEPS = 6
OUTPUT_LIMIT = 777
# Credits for one token of each kind. They differ, so that the cost shows how the tokens were told apart.
PLAIN, CACHED, WRITTEN, OUTPUT = 3, 1, 5, 11
SETTINGS = {
    "maxOutputTokens": OUTPUT_LIMIT,
    "creditsPerCall": 0,
    "creditsPerMillionInputTokens": PLAIN * 10**6,
    "creditsPerMillionCachedTokens": CACHED * 10**6,
    "creditsPerMillionCacheWriteTokens": WRITTEN * 10**6,
    "creditsPerMillionOutputTokens": OUTPUT * 10**6,
}


def check(report: Report, fixture: Fixture) -> None:
    for wire_format in FORMATS:
        for delivery in (Delivery.STREAM, Delivery.PLAIN):
            name = f"{wire_format.name}, {delivery.value}"
            with report.guard(f"{name}: set-up"), mock_provider(wire_format, delivery) as provider:
                _check_turns(report, name, fixture.conversation(provider, **SETTINGS))
        name = f"{wire_format.name}, {Delivery.REFUSAL.value}: the request is sent again without a stream"
        with report.check(name), mock_provider(wire_format, Delivery.REFUSAL) as provider:
            step = provider.will_say("Hello.")
            run, bodies = fixture.conversation(provider, **SETTINGS).say("Hello?")
            _expect_outcome(run, [step])
            expect_equal([("stream" in body) for body in bodies], [True, False])
            expect("stream_options" not in bodies[1], "`stream_options` was sent without `stream`")


def _check_turns(report: Report, name: str, conversation: Conversation) -> None:
    provider, wire_format = conversation.provider, conversation.provider.format
    history: list[Json] = []

    def turn(message: str, *steps: Step) -> list[Json]:
        """Checks what holds for every run, and returns the bodies of its requests."""
        history.append({"role": "user", "content": message})
        run, bodies = conversation.say(message)
        history.append({"role": "assistant", "content": steps[-1].text})
        _expect_outcome(run, list(steps))
        expect_equal(len(bodies), len(steps))
        expected = {**wire_format.sent_fields, "model": MODEL, "stream": True, wire_format.limit_field: OUTPUT_LIMIT}
        for body in bodies:
            expect_equal({field: body.get(field) for field in expected}, expected)
            expect_in(INSTRUCTIONS, wire_format.system_prompt(body))
        expect_equal(wire_format.messages(bodies[0]), history[:-1])
        return bodies

    with report.check(f"{name}: a first turn has the limit and the parameters, and its reply and usage are read"):
        (body,) = turn("Bonjour ☕", provider.will_say('Bonjour! "Ça va?"\nWelcome to the 受付 🙂'))
        expect_in("get_agent_config", json.dumps(body["tools"]))

    with report.check(f"{name}: a tool round passes the model's output back whole, with each call's result"):
        calling = provider.will_say("Let me look.", get_agent_config={}, get_agent_activity={"type": "agent.created"})
        _, body = turn("Who are you?", calling, provider.will_say("I am Zoë."))
        added, passed_back = wire_format.messages(body)[len(history) - 1 :], wire_format.passed_back(calling)
        expect_equal(added[: len(passed_back)], passed_back)
        results = wire_format.results(added[len(passed_back) :])
        expect_equal([call_id for call_id, _ in results], [call.id for call in calling.calls])
        config, activity = (json.loads(text) for _, text in results)
        expect_equal(config["instructions"], INSTRUCTIONS)
        # The first turn is in the activity too, unless the arguments were read.
        expect_equal([entry["type"] for entry in activity["data"]], ["agent.created"])

    with report.check(f"{name}: a follow-up has the earlier turns, without their tool calls"):
        turn("Thank you.", provider.will_say("You are welcome."))

    with report.check(f"{name}: the last step offers no tools, and has the results as text"):
        steps = [provider.will_say("", get_agent_config={}) for _ in range(RUN_STEPS - 1)]
        bodies = turn("Look again.", *steps, provider.will_say("Nothing has changed."))
        expect_equal([("tools" in body) for body in bodies], [True] * len(steps) + [False])
        results = wire_format.results(wire_format.messages(bodies[-2]))
        expect_equal([call_id for call_id, _ in results], [step.calls[0].id for step in steps[:-1]])
        *earlier, question = wire_format.messages(bodies[-1])
        expect_equal(earlier, history[:-2])
        expect_in("Look again.", question["content"])
        expect_equal(question["content"].count(INSTRUCTIONS), len(steps))


def _expect_outcome(run: Json, steps: list[Step]) -> None:
    expect_equal((run["status"], run["reply"], run["replyCutOff"]), ("completed", steps[-1].text, False))
    counts = [step.tokens for step in steps]
    usage = {
        "inputTokens": sum(tokens.input for tokens in counts),
        "outputTokens": sum(tokens.output for tokens in counts),
        "cachedTokens": sum(tokens.cached for tokens in counts),
    }
    expect_equal(run["usage"], usage)
    costs = (
        PLAIN * each.plain + CACHED * each.cached + WRITTEN * each.written + OUTPUT * each.output for each in counts
    )
    expect_equal(run["creditsUsed"], sum(costs))
