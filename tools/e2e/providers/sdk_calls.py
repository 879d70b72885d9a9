"""Makes one streamed call with each of the given SDK clients, and prints the replies as a JSON list.

This is a separate program so that the SDKs run in the sandbox like every other client.
"""

import json
import sys
from typing import Any

from anthropic import Anthropic
from openai import AzureOpenAI, OpenAI

CLIENTS: dict[str, Any] = {"OpenAI": OpenAI, "AzureOpenAI": AzureOpenAI, "Anthropic": Anthropic}


def call(client: str, options: dict[str, Any], api: str, model: str) -> str:
    messages = [{"role": "user", "content": "Hello?"}]
    with CLIENTS[client](**options, max_retries=0, timeout=10) as sdk:
        if api == "chat":
            with sdk.chat.completions.stream(model=model, messages=messages) as stream:
                return str(stream.get_final_completion().choices[0].message.content)
        if api == "responses":
            with sdk.responses.stream(model=model, input=messages) as stream:
                return str(stream.get_final_response().output_text)
        with sdk.messages.stream(model=model, messages=messages, max_tokens=100) as stream:
            return str(stream.get_final_text())


if __name__ == "__main__":
    print(json.dumps([call(**arguments) for arguments in json.loads(sys.argv[1])]))
