"""What the mock model says, and the interface through which each provider API says it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from pydantic import BaseModel

from tools.e2e.providers.type_check import Mismatch, mismatches
from tools.harness import Json, expect

MODEL = "test-model"


@dataclass(frozen=True)
class Call:
    id: str
    name: str
    arguments: dict[str, object]


@dataclass(frozen=True)
class Tokens:
    """No token is counted in two fields."""

    plain: int
    cached: int
    written: int
    output: int

    @property
    def input(self) -> int:
        return self.plain + self.cached + self.written


@dataclass(frozen=True)
class Step:
    """The model's reply to one call."""

    id: str
    text: str
    thought: str
    calls: tuple[Call, ...]
    tokens: Tokens


class WireFormat(ABC):
    name: ClassVar[str]
    integration: ClassVar[Json]
    """The integration's fields that select this API, and its `parameters`."""
    sent_fields: ClassVar[Json]
    """What every request must have as a result."""
    limit_field: ClassVar[str]
    messages_field: ClassVar[str]
    streaming_request: ClassVar[type]
    plain_request: ClassVar[type]
    stream_end: ClassVar[str] = ""

    @abstractmethod
    def reply(self, step: Step) -> BaseModel: ...

    @abstractmethod
    def events(self, step: Step) -> Iterator[BaseModel]: ...

    @abstractmethod
    def passed_back(self, step: Step) -> list[Json]:
        """The messages that must come back with the results of the step's calls."""

    @abstractmethod
    def results(self, messages: list[Json]) -> list[tuple[str, str]]:
        """The call id and the text of each tool result in `messages`."""

    @abstractmethod
    def system_prompt(self, body: Json) -> str: ...

    def messages(self, body: Json) -> list[Json]:
        return [message for message in body[self.messages_field] if message.get("role") != "system"]

    def mismatches(self, body: Json) -> list[Mismatch]:
        return mismatches(body, self.streaming_request if body.get("stream") else self.plain_request)

    def expect_valid(self, body: Json) -> None:
        found = self.mismatches(body)
        expect(not found, f"the request does not fit the SDK's types: {'; '.join(map(str, found))}")


def to_json(model: BaseModel) -> Json:
    data = model.model_dump(mode="json", by_alias=True, exclude_unset=True)
    # The SDKs' models keep unknown fields, so a misspelt name would otherwise go unnoticed.
    type(model).model_validate(data, extra="forbid")
    return data


def pieces(text: str) -> list[str]:
    """Splits text as a stream does, without regard for words or JSON syntax."""
    return [text[start : start + 7] for start in range(0, len(text), 7)]
