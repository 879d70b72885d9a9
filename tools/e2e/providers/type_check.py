"""Checks JSON against an SDK's request types, and rejects unknown fields at any depth.

Pydantic is not used, because it checks the items of an `Iterable` field only when they are read.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NotRequired, Required, Union, get_args, get_origin

from pydantic import BaseModel
from typing_extensions import get_type_hints, is_typeddict

from tools.harness import Json

Location = tuple[str | int, ...]
JSON_TYPES: dict[type, tuple[type, ...]] = {
    str: (str,),
    int: (int,),
    float: (int, float),
    bool: (bool,),
    NoneType: (NoneType,),
}


@dataclass(frozen=True)
class Mismatch:
    location: Location
    problem: str

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.location))} {self.problem}"


def mismatches(value: Json, expected: Any, at: Location = ()) -> list[Mismatch]:
    origin, arguments = get_origin(expected), get_args(expected)
    if expected is object:
        return []
    if origin in (Annotated, Required, NotRequired):
        return mismatches(value, arguments[0], at)
    if origin in (Union, UnionType):
        return min((mismatches(value, member, at) for member in arguments), key=_distance)
    if origin is Literal:
        # Compares types too, because True == 1.
        if any(type(value) is type(option) and value == option for option in arguments):
            return []
    elif origin in (list, Iterable, Sequence):
        if isinstance(value, list):
            return [found for n, item in enumerate(value) for found in mismatches(item, arguments[0], (*at, n))]
    elif origin is dict:
        if isinstance(value, dict):
            return [found for name, item in value.items() for found in mismatches(item, arguments[1], (*at, name))]
    elif is_typeddict(expected):
        if isinstance(value, dict):
            return _field_mismatches(value, _fields(expected), at)
    elif isinstance(expected, type) and issubclass(expected, BaseModel):
        # Anthropic's SDK takes response objects beside its request types. They allow any field, so they never match.
        pass
    # A type that this module does not know raises KeyError, so it cannot pass unchecked.
    elif type(value) in JSON_TYPES[expected]:
        return []
    return [Mismatch(at, f"cannot be {value!r:.60}")]


def _field_mismatches(value: dict[str, Json], fields: dict[str, Any], at: Location) -> list[Mismatch]:
    # The SDKs declare their types with total=False, and mark each required field.
    missing = [name for name, hint in fields.items() if get_origin(hint) is Required and name not in value]
    found = [Mismatch((*at, name), "is missing") for name in missing]
    for name, item in value.items():
        is_known = name in fields
        found += mismatches(item, fields[name], (*at, name)) if is_known else [Mismatch((*at, name), "is unknown")]
    return found


@cache
def _fields(typed_dict: type) -> dict[str, Any]:
    return get_type_hints(typed_dict, include_extras=True)


def _distance(found: list[Mismatch]) -> tuple[bool, int, int, int]:
    """Ranks a union's members, so that a failure names the fault in the member that was probably meant."""
    depth = min((len(mismatch.location) for mismatch in found), default=0)
    wrong_tags = sum(mismatch.location[-1:] in [("type",), ("role",)] for mismatch in found)
    return bool(found), -depth, wrong_tags, len(found)
