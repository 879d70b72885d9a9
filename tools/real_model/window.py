"""Conversations that do not fit the model's context window, which the server refuses in its own words."""

from tools.harness import Report, expect, expect_equal, expect_in, expect_refusal
from tools.real_model.fixture import Fixture, Turn, expect_servers_counts, note
from tools.real_model.llama import WINDOW

FOLLOW_UP = "Which river flows through that city?"
FILLER = "The ferry leaves the harbour at dawn and comes back before dark. "


def check(report: Report, fixture: Fixture) -> None:
    _check_oversized_message(report, fixture)
    _check_long_history(report, fixture)


def _check_oversized_message(report: Report, fixture: Fixture) -> None:
    agent = fixture.agent()
    first = fixture.say(agent, "What is the capital of France?")
    with report.check("window: a message that is larger than the window fails, with the server's reason"):
        body = {"message": _filler(fixture, 2 * WINDOW), "conversationId": first.run["conversationId"]}
        error = expect_refusal(502, lambda: fixture.owner.post(f"/v1/agents/{agent}/chat", body))
        note(error["message"])
        expect_in("context size", error["message"])
    with report.check("window: the conversation goes on, with its earlier turns and without that message"):
        turn = fixture.say(agent, FOLLOW_UP, after=first)
        note(repr(turn.run["reply"]))
        expect_equal([call.status for call in turn.calls], [200])
        expect_equal(_contents(turn), [*_contents(first), first.run["reply"], FOLLOW_UP])
        expect_in("Seine", turn.run["reply"])


def _check_long_history(report: Report, fixture: Fixture) -> None:
    agent = fixture.agent()
    with report.check("window: a history that passes the window loses its oldest turns, and is answered"):
        # Three of these messages fit the window, and four do not.
        filler, turn = _filler(fixture, WINDOW // 4), None
        for number in range(3):
            turn = fixture.say(agent, f"Note {number}: {filler}", after=turn)
        question = f"{filler}\nWhat is the capital of France?"
        turn = fixture.say(agent, question, after=turn)
        sizes = [(fixture.llama.count_input(call.request), call.status) for call in turn.calls]
        note(f"(input tokens, status) of each call: {sizes}; {turn.run['reply']!r}")
        expect(sizes[0][0] > WINDOW, "the whole history was not tried first, or fits the window")
        whole, kept = [message["content"] for message in turn.calls[0].request["messages"][1:]], _contents(turn)
        expect(1 < len(kept) < len(whole), f"{len(kept)} of {len(whole)} messages were kept")
        expect_equal((kept, kept[-1]), (whole[-len(kept) :], question))
        expect_servers_counts(turn)
        # The refused calls are free.
        expect_equal(turn.run["creditsUsed"], 1)


def _filler(fixture: Fixture, tokens: int) -> str:
    return FILLER * (tokens // fixture.llama.count_text(FILLER.strip()))


def _contents(turn: Turn) -> list[str]:
    """The messages after the system prompt, in the request that was answered."""
    return [message["content"] for message in turn.calls[-1].request["messages"][1:]]
