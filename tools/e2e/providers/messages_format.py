"""The Messages API, in the Anthropic SDK's types."""

import json
from collections.abc import Iterator
from typing import ClassVar

from anthropic import types as api
from anthropic.types import message_create_params
from anthropic.types.raw_message_delta_event import Delta
from pydantic import BaseModel

from tools.e2e.providers.wire_format import MODEL, Step, WireFormat, pieces, to_json
from tools.harness import Json

Block = api.ThinkingBlock | api.RedactedThinkingBlock | api.TextBlock | api.ToolUseBlock
PARAMETERS = {"thinking": {"type": "adaptive"}, "output_config": {"effort": "low"}, "stop_sequences": ["END"]}


class Messages(WireFormat):
    name = "Anthropic Messages"
    integration: ClassVar[Json] = {"type": "anthropic", "parameters": PARAMETERS}
    sent_fields: ClassVar[Json] = {**PARAMETERS, "cache_control": {"type": "ephemeral"}}
    limit_field = "max_tokens"
    messages_field = "messages"
    streaming_request = message_create_params.MessageCreateParamsStreaming
    plain_request = message_create_params.MessageCreateParamsNonStreaming

    def reply(self, step: Step) -> api.Message:
        message = _empty_message(step)
        message.content = [*_blocks(step)]
        message.stop_reason = "tool_use" if step.calls else "end_turn"
        message.usage.output_tokens = step.tokens.output
        return message

    def events(self, step: Step) -> Iterator[BaseModel]:
        yield api.RawMessageStartEvent(type="message_start", message=_empty_message(step))
        for index, block in enumerate(_blocks(step)):
            start, deltas = _split(block)
            yield api.RawContentBlockStartEvent(type="content_block_start", index=index, content_block=start)
            for delta in deltas:
                yield api.RawContentBlockDeltaEvent(type="content_block_delta", index=index, delta=delta)
            yield api.RawContentBlockStopEvent(type="content_block_stop", index=index)
        yield api.RawMessageDeltaEvent(
            type="message_delta",
            delta=Delta(stop_reason=self.reply(step).stop_reason, stop_sequence=None),
            # A null here must not erase the count from `message_start`.
            usage=api.MessageDeltaUsage(output_tokens=step.tokens.output, input_tokens=None),
        )
        yield api.RawMessageStopEvent(type="message_stop")

    def passed_back(self, step: Step) -> list[Json]:
        return [{"role": "assistant", "content": [to_json(block) for block in _blocks(step)]}]

    def results(self, messages: list[Json]) -> list[tuple[str, str]]:
        blocks = [block for message in messages if isinstance(message["content"], list) for block in message["content"]]
        return [(block["tool_use_id"], block["content"]) for block in blocks if block["type"] == "tool_result"]

    def system_prompt(self, body: Json) -> str:
        return "".join(block["text"] for block in body["system"])


def _empty_message(step: Step) -> api.Message:
    usage = api.Usage(
        input_tokens=step.tokens.plain,
        cache_read_input_tokens=step.tokens.cached,
        cache_creation_input_tokens=step.tokens.written,
        output_tokens=1,
    )
    return api.Message(
        id=step.id, type="message", role="assistant", model=MODEL, content=[], stop_reason=None, usage=usage
    )


def _blocks(step: Step) -> Iterator[Block]:
    yield api.ThinkingBlock(type="thinking", thinking=step.thought, signature=f"signed-{step.id}")
    yield api.RedactedThinkingBlock(type="redacted_thinking", data=f"sealed-{step.id}")
    if step.text:
        yield api.TextBlock(type="text", text=step.text, citations=None)
    for call in step.calls:
        caller = api.DirectCaller(type="direct")
        yield api.ToolUseBlock(type="tool_use", id=call.id, name=call.name, input=call.arguments, caller=caller)


def _split(block: Block) -> tuple[Block, list[api.RawContentBlockDelta]]:
    """The block as its first event has it, and the deltas that complete it."""
    if block.type == "thinking":
        thoughts = [api.ThinkingDelta(type="thinking_delta", thinking=piece) for piece in pieces(block.thinking)]
        signature = api.SignatureDelta(type="signature_delta", signature=block.signature)
        return block.model_copy(update={"thinking": "", "signature": ""}), [*thoughts, signature]
    if block.type == "text":
        texts = pieces(block.text)
        return block.model_copy(update={"text": ""}), [api.TextDelta(type="text_delta", text=text) for text in texts]
    if block.type == "tool_use":
        # A call without arguments has only the empty delta.
        parts = ["", *pieces(json.dumps(block.input) if block.input else "")]
        start = block.model_copy(update={"input": {}})
        return start, [api.InputJSONDelta(type="input_json_delta", partial_json=part) for part in parts]
    return block, []
