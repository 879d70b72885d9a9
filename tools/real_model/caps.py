"""A cap must hold against a real tokenizer, on text that takes many tokens for its length."""

from functools import partial

from tools.harness import Report, expect, expect_equal, expect_refusal
from tools.real_model.fixture import GREEDY, Fixture, expect_servers_counts, note

# Each nearly fills the window, so that the reservation's fixed margin cannot hide a bound that is too low.
TEXTS = {
    "CJK": "".join(chr(0x8000 + 7 * n) for n in range(300)),
    "emoji": "".join(chr(0x1F900 + n % 256) for n in range(280)),
    "digits": "0123456789" * 90,
}
ONE_CREDIT_A_TOKEN = 10**6
# Tool definitions would add bytes to the bound that this model's template never turns into tokens.
INPUT_PRICED = {"useTools": False, "creditsPerCall": 0, "creditsPerMillionInputTokens": ONE_CREDIT_A_TOKEN}
AMPLE_CREDITS = 100_000


def check(report: Report, fixture: Fixture) -> None:
    agent = fixture.agent(**INPUT_PRICED, maxOutputTokens=8)
    for name, text in TEXTS.items():
        with report.check(
            f"caps, {name}: the input costs the server's count, and one credit less does not buy the call"
        ):
            turn = fixture.say(agent, text, caller=fixture.capped_key(agent, AMPLE_CREDITS))
            expect_servers_counts(turn)
            expect_equal(turn.run["creditsUsed"], turn.input_tokens)
            # If the reservation were below the server's count, this key would get the call and pass its cap.
            key, calls = fixture.capped_key(agent, turn.input_tokens - 1), len(fixture.recorder.calls)
            error = expect_refusal(402, partial(key.post, f"/v1/agents/{agent}/chat", {"message": text}))
            note(f"{len(text)} characters, {turn.input_tokens} input tokens; {error['message']}")
            expect_equal(len(fixture.recorder.calls), calls)

    with report.check("caps: near the cap the output limit shrinks, and a model that never stops stays within it"):
        cap, endless = 300, GREEDY | {"ignore_eos": True}
        prices = {"creditsPerCall": 0, "creditsPerMillionOutputTokens": ONE_CREDIT_A_TOKEN}
        agent = fixture.agent(**prices, maxOutputTokens=2 * cap, parameters=endless)
        turn = fixture.say(agent, "Tell a story.", caller=fixture.capped_key(agent, cap))
        note(f"cap {cap}, {turn.work.generated} tokens generated, {turn.run['creditsUsed']} credits used")
        expect_equal((turn.work.generated, turn.run["creditsUsed"]), (cap, cap))
        expect(turn.run["replyCutOff"], "the reply is not marked as cut off")
