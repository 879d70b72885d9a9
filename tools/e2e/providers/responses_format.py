"""The Responses API, in the OpenAI SDK's types."""

import json
from collections.abc import Iterator
from itertools import count
from typing import ClassVar, Literal

from openai.types import responses as api
from openai.types.responses import response_create_params
from openai.types.responses.response_reasoning_item import Summary
from openai.types.responses.response_usage import InputTokensDetails, OutputTokensDetails
from pydantic import BaseModel

from tools.e2e.providers.wire_format import MODEL, Step, WireFormat, pieces, to_json
from tools.harness import Json

Item = api.ResponseReasoningItem | api.ResponseOutputMessage | api.ResponseFunctionToolCall


class Responses(WireFormat):
    name = "Responses"
    # The first two are Chat Completions' names, which this API's types reject unless Keyward moves them.
    integration: ClassVar[Json] = {
        "type": "openai",
        "api": "responses",
        "parameters": {"reasoning_effort": "low", "verbosity": "high", "reasoning": {"summary": "auto"}},
    }
    sent_fields: ClassVar[Json] = {
        "reasoning": {"effort": "low", "summary": "auto"},
        "text": {"verbosity": "high"},
        "store": False,
        "include": ["reasoning.encrypted_content"],
    }
    limit_field = "max_output_tokens"
    messages_field = "input"
    streaming_request = response_create_params.ResponseCreateParamsStreaming
    plain_request = response_create_params.ResponseCreateParamsNonStreaming

    def reply(self, step: Step) -> api.Response:
        tokens = step.tokens
        response = _response(step, "completed")
        response.output = [*_items(step)]
        response.usage = api.ResponseUsage(
            input_tokens=tokens.input,
            input_tokens_details=InputTokensDetails(cached_tokens=tokens.cached, cache_write_tokens=tokens.written),
            output_tokens=tokens.output,
            output_tokens_details=OutputTokensDetails(reasoning_tokens=tokens.output // 2),
            total_tokens=tokens.input + tokens.output,
        )
        return response

    def events(self, step: Step) -> Iterator[BaseModel]:
        numbers = count()
        yield api.ResponseCreatedEvent(
            type="response.created", response=_response(step, "in_progress"), sequence_number=next(numbers)
        )
        for index, item in enumerate(_items(step)):
            yield api.ResponseOutputItemAddedEvent(
                type="response.output_item.added", item=_begun(item), output_index=index, sequence_number=next(numbers)
            )
            for kind, fields in _item_events(step, item):
                yield kind(**fields, item_id=item.id, output_index=index, sequence_number=next(numbers))
            yield api.ResponseOutputItemDoneEvent(
                type="response.output_item.done", item=item, output_index=index, sequence_number=next(numbers)
            )
        yield api.ResponseCompletedEvent(
            type="response.completed", response=self.reply(step), sequence_number=next(numbers)
        )

    def passed_back(self, step: Step) -> list[Json]:
        return [to_json(item) for item in _items(step)]

    def results(self, messages: list[Json]) -> list[tuple[str, str]]:
        return [(item["call_id"], item["output"]) for item in messages if item.get("type") == "function_call_output"]

    def system_prompt(self, body: Json) -> str:
        return str(body["instructions"])


def _response(step: Step, status: Literal["in_progress", "completed"]) -> api.Response:
    return api.Response(
        id=step.id,
        object="response",
        created_at=1,
        model=MODEL,
        status=status,
        error=None,
        incomplete_details=None,
        output=[],
        parallel_tool_calls=True,
        tool_choice="auto",
        tools=[],
        usage=None,
    )


def _items(step: Step) -> Iterator[Item]:
    summary = Summary(type="summary_text", text=step.thought)
    yield api.ResponseReasoningItem(
        id=f"rs_{step.id}", type="reasoning", summary=[summary], encrypted_content=f"sealed-{step.id}"
    )
    if step.text:
        yield api.ResponseOutputMessage(
            id=f"msg_{step.id}",
            type="message",
            role="assistant",
            status="completed",
            phase="commentary" if step.calls else "final_answer",
            content=[_text_part(step.text)],
        )
    for call in step.calls:
        yield api.ResponseFunctionToolCall(
            id=f"fc_{call.id}",
            type="function_call",
            status="completed",
            call_id=call.id,
            name=call.name,
            arguments=json.dumps(call.arguments),
        )


def _text_part(text: str) -> api.ResponseOutputText:
    return api.ResponseOutputText(type="output_text", text=text, annotations=[], logprobs=[])


def _begun(item: Item) -> Item:
    """The item before any of its content has been streamed."""
    if item.type == "reasoning":
        return item.model_copy(update={"summary": [], "encrypted_content": None})
    empty: Json = {"content": []} if item.type == "message" else {"arguments": ""}
    return item.model_copy(update={**empty, "status": "in_progress"})


def _item_events(step: Step, item: Item) -> Iterator[tuple[type[BaseModel], Json]]:
    """The class and the fields of each event that streams the item's content."""
    if item.type == "reasoning":
        fields: Json = {"type": "response.reasoning_summary_text.delta", "summary_index": 0}
        for piece in pieces(step.thought):
            yield api.ResponseReasoningSummaryTextDeltaEvent, fields | {"delta": piece}
    elif item.type == "message":
        fields = {"type": "response.content_part.added", "content_index": 0, "part": _text_part("")}
        yield api.ResponseContentPartAddedEvent, fields
        fields = {"content_index": 0, "logprobs": []}
        for piece in pieces(step.text):
            yield api.ResponseTextDeltaEvent, fields | {"type": "response.output_text.delta", "delta": piece}
        yield api.ResponseTextDoneEvent, fields | {"type": "response.output_text.done", "text": step.text}
    else:
        fields = {"type": "response.function_call_arguments.delta"}
        for piece in pieces(item.arguments):
            yield api.ResponseFunctionCallArgumentsDeltaEvent, fields | {"delta": piece}
