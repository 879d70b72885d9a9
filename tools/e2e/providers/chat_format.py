"""Chat Completions, in the OpenAI SDK's types. They have no field for reasoning, so a step's thought is not sent."""

import json
from collections.abc import Iterator
from typing import ClassVar, Literal

from openai.types import chat
from openai.types.chat import chat_completion, completion_create_params
from openai.types.chat import chat_completion_chunk as chunk
from openai.types.chat.chat_completion_message_function_tool_call import Function
from openai.types.completion_usage import CompletionUsage, PromptTokensDetails

from tools.e2e.providers.wire_format import MODEL, Step, WireFormat, pieces, to_json
from tools.harness import Json

PARAMETERS = {"temperature": 0.5, "reasoning_effort": "low", "metadata": {"team": "support"}}


class Chat(WireFormat):
    name = "Chat Completions"
    integration: ClassVar[Json] = {"type": "openai", "api": "chat", "parameters": PARAMETERS}
    sent_fields: ClassVar[Json] = PARAMETERS
    limit_field = "max_tokens"
    messages_field = "messages"
    streaming_request = completion_create_params.CompletionCreateParamsStreaming
    plain_request = completion_create_params.CompletionCreateParamsNonStreaming
    stream_end = "data: [DONE]\n\n"

    def reply(self, step: Step) -> chat.ChatCompletion:
        choice = chat_completion.Choice(index=0, message=_message(step), finish_reason=_finish_reason(step))
        return chat.ChatCompletion(
            id=step.id, object="chat.completion", created=1, model=MODEL, choices=[choice], usage=_usage(step)
        )

    def events(self, step: Step) -> Iterator[chat.ChatCompletionChunk]:
        for delta in _deltas(step):
            yield _chunk(step, [chunk.Choice(index=0, delta=delta, finish_reason=None)])
        yield _chunk(step, [chunk.Choice(index=0, delta=chunk.ChoiceDelta(), finish_reason=_finish_reason(step))])
        yield _chunk(step, [], _usage(step))

    def passed_back(self, step: Step) -> list[Json]:
        return [to_json(_message(step))]

    def results(self, messages: list[Json]) -> list[tuple[str, str]]:
        return [(message["tool_call_id"], message["content"]) for message in messages if message["role"] == "tool"]

    def system_prompt(self, body: Json) -> str:
        return "".join(message["content"] for message in body["messages"] if message["role"] == "system")


def _message(step: Step) -> chat.ChatCompletionMessage:
    message = chat.ChatCompletionMessage(role="assistant", content=step.text or None)
    if step.calls:
        message.tool_calls = [
            chat.ChatCompletionMessageFunctionToolCall(
                id=call.id, type="function", function=Function(name=call.name, arguments=_compact(call.arguments))
            )
            for call in step.calls
        ]
    return message


def _deltas(step: Step) -> Iterator[chunk.ChoiceDelta]:
    yield chunk.ChoiceDelta(role="assistant", content="" if step.text else None, refusal=None)
    for piece in pieces(step.text):
        yield chunk.ChoiceDelta(content=piece)
    for index, call in enumerate(step.calls):
        function = chunk.ChoiceDeltaToolCallFunction(name=call.name, arguments="")
        yield chunk.ChoiceDelta(
            tool_calls=[chunk.ChoiceDeltaToolCall(index=index, id=call.id, type="function", function=function)]
        )
        for piece in pieces(_compact(call.arguments)):
            function = chunk.ChoiceDeltaToolCallFunction(arguments=piece)
            yield chunk.ChoiceDelta(tool_calls=[chunk.ChoiceDeltaToolCall(index=index, function=function)])


def _chunk(step: Step, choices: list[chunk.Choice], usage: CompletionUsage | None = None) -> chat.ChatCompletionChunk:
    return chat.ChatCompletionChunk(
        id=step.id, object="chat.completion.chunk", created=1, model=MODEL, choices=choices, usage=usage
    )


def _finish_reason(step: Step) -> Literal["tool_calls", "stop"]:
    return "tool_calls" if step.calls else "stop"


def _usage(step: Step) -> CompletionUsage:
    tokens = step.tokens
    return CompletionUsage(
        prompt_tokens=tokens.input,
        completion_tokens=tokens.output,
        total_tokens=tokens.input + tokens.output,
        prompt_tokens_details=PromptTokensDetails(cached_tokens=tokens.cached, cache_write_tokens=tokens.written),
    )


def _compact(arguments: Json) -> str:
    """Keyward writes the arguments anew in this form, so the message that comes back can be compared whole."""
    return json.dumps(arguments, separators=(",", ":"), ensure_ascii=False)
