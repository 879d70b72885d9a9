"""JSON that takes far more memory once it is parsed than as text."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from tools.harness import Json
from tools.limits.fixture import Drill

# The most memory that the server may use for any of these shapes.
PEAK_MIB = 150
MAX_VALUES = 20_000
REFUSAL = f"{MAX_VALUES} values"
AT_ONCE = 16
# In a template, the shape replaces this string.
HOLE = "<shape>"


@dataclass(frozen=True)
class Shape:
    """An array that repeats `item`, which holds `values` values. If `is_keyed`, an object with a key for each item."""

    name: str
    item: str
    values: int
    is_keyed: bool = False

    def repeated(self, count: int) -> str:
        if self.is_keyed:
            return "{" + ",".join(f'"{number:05x}":{self.item}' for number in range(count)) + "}"
        return "[" + ",".join([self.item] * count) + "]"

    def of_values(self, values: int) -> str:
        return self.repeated(values // self.values)

    def filling(self, size: int, wrap: Callable[[str], bytes]) -> bytes:
        """The longest result of `wrap` that has at most `size` bytes. `wrap` may escape or encode the shape."""
        start = len(wrap(self.repeated(1)))
        # Three items, because base64 grows evenly only in steps of three bytes.
        step = len(wrap(self.repeated(4))) - start
        return wrap(self.repeated(1 + (size - start) // step * 3))


def object_chains(levels: int) -> Shape:
    return Shape(f"object chains {levels} deep", '{"a":' * levels + "0" + "}" * levels, levels + 1)


def array_chains(levels: int) -> Shape:
    return Shape(f"array chains {levels} deep", "[" * levels + "]" * levels, levels)


def chains(levels: int = 60) -> list[Shape]:
    return [object_chains(levels), array_chains(levels)]


def all_shapes(levels: int = 60) -> list[Shape]:
    return [
        *chains(levels),
        object_chains(9),  # 1 MiB of these has just under 20,000 commas.
        Shape("empty objects", "{}", 1),
        Shape("empty arrays", "[]", 1),
        Shape("tiny keys", "0", 1, is_keyed=True),
    ]


def in_turn(drill: Drill, shapes: list[Shape]) -> Iterator[list[Shape]]:
    """The shapes to send to each place. A short run sends one shape to each, and takes the shapes in turn."""
    while True:
        for shape in shapes:
            yield [shape] if drill.is_short else shapes


def as_json(template: Json) -> Callable[[str], bytes]:
    return lambda shape: json.dumps(template).replace(json.dumps(HOLE), shape).encode()


def as_string(template: Json, times: int = 1) -> Callable[[str], bytes]:
    """Puts the shape inside the string that holds `HOLE`. `times` is how many strings enclose it."""

    def wrap(shape: str) -> bytes:
        for _ in range(times):
            shape = json.dumps(shape)[1:-1]
        return json.dumps(template).replace(HOLE, shape).encode()

    return wrap
