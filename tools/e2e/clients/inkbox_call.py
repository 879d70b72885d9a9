"""One call of the Inkbox SDK, printed as JSON: what the SDK parsed, or the API error that it raised.

This is a separate program so that the SDK runs in the sandbox like every other client.
"""

import json
import os
import sys
from dataclasses import asdict
from typing import Any

from inkbox import Inkbox, InkboxAPIError  # type: ignore[import-untyped]


def call(url: str, method: str, arguments: dict[str, str]) -> Any:
    # Every call names `base_url`, since the default is the real service.
    if method == "signup":
        return Inkbox.signup(**arguments, base_url=url)
    key = os.environ["KEYWARD_KEY"]
    if method == "api_keys.create":
        with Inkbox(key, base_url=url) as client:
            return client.api_keys.create(**arguments)
    return getattr(Inkbox, method)(key, **arguments, base_url=url)


if __name__ == "__main__":
    try:
        outcome = {"result": asdict(call(**json.loads(sys.argv[1])))}
    except InkboxAPIError as error:
        outcome = {"error": {"status": error.status_code, "detail": error.detail}}
    print(json.dumps(outcome, default=str))
