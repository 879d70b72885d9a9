"""One call of the Cadenya SDK, printed as JSON: what the SDK parsed, or the API error that it raised.

This is a separate program so that the SDK runs in the sandbox like every other client.
"""

import json
import os
import sys
from collections.abc import Iterable
from dataclasses import asdict
from operator import attrgetter
from typing import Any

from cadenya import APIError, Cadenya


def call(url: str, workspace_id: str, method: str, arguments: dict[str, Any]) -> Any:
    # The client names `base_url`, since the default is the real service.
    with Cadenya(api_key=os.environ["KEYWARD_KEY"], base_url=url, workspace_id=workspace_id) as client:
        result = attrgetter(method)(client)(**arguments)
        # Iterating over a page fetches the pages after it.
        if isinstance(result, Iterable):
            return [asdict(item) for item in result]
        return None if result is None else asdict(result)


if __name__ == "__main__":
    try:
        outcome = {"result": call(**json.loads(sys.argv[1]))}
    except APIError as error:
        outcome = {"error": {"status": error.status_code, "code": error.code, "message": error.message}}
    print(json.dumps(outcome, default=str))
