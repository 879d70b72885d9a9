"""A streamed chat of two turns: its text, its token counts and its use of the prompt cache."""

from tools.harness import Report, expect, expect_equal, expect_in
from tools.real_model.fixture import Fixture, Turn, expect_servers_counts, note
from tools.real_model.reply_stream import texts


def check(report: Report, fixture: Fixture) -> None:
    agent = fixture.agent()
    first = fixture.say(agent, "What is the capital of France?")
    second = fixture.say(agent, "Which river flows through that city?", after=first)
    with report.check("chat: the reply comes in several text events, and answers the question"):
        _expect_streamed(first, "Paris")
    with report.check("chat: the follow-up is streamed too, and its answer depends on the first turn"):
        _expect_streamed(second, "Seine")
    with report.check("chat: each run's usage equals the counts from the server's tokenizer and metrics"):
        for turn in (first, second):
            note(f"usage {turn.run['usage']}; the server counts {turn.input_tokens} input tokens, and {turn.work}")
            expect_servers_counts(turn)
    with report.check("chat: the follow-up reads the whole first request from the prompt cache"):
        cached = second.input_tokens - second.work.evaluated
        expect(cached >= first.input_tokens, f"{cached} of the first request's {first.input_tokens} tokens were cached")


def _expect_streamed(turn: Turn, answer: str) -> None:
    pieces = texts(turn.events)
    note(f"{turn.run['reply']!r} in {len(pieces)} events")
    expect(len(pieces) > 2, f"the text came as {pieces}")
    expect_equal("".join(pieces), turn.run["reply"])
    expect_in(answer, turn.run["reply"])
