"""Parsed JSON into msgspec records, with every fault reported where msgspec would stop at the first.

A refused value is replaced by a stand-in (NaN for a number), so that the rest can still be checked.
"""

import json
import math
from functools import cache
from typing import Any, TypeVar

from msgspec import Struct, inspect

from ucmodels.errors import InputError, Problems, quoted, suggestion
from ucmodels.limits import LARGEST_NUMBER, MOST_PERIODS, MOST_PLANTS, number_fault, require_at_most

Record = TypeVar("Record", bound=Struct)

# For each kind of schema type: the parsed values it takes, what to call it, and its stand-in.
_KINDS: dict[type[inspect.Type], tuple[tuple[type, ...], str, Any]] = {
    inspect.FloatType: ((int, float), "a number", math.nan),
    inspect.IntType: ((int, float), "a whole number", math.nan),
    inspect.BoolType: ((bool, int, float), "true or false", False),
    inspect.StrType: ((str,), "text in quotes", None),
    inspect.LiteralType: ((str, int, float), "", None),
    inspect.NoneType: ((type(None),), "null", None),
    inspect.VarTupleType: ((list,), "a list", ()),
    inspect.TupleType: ((list,), "a pair of numbers", (math.nan, math.nan)),
    inspect.DictType: ((dict,), "an object", {}),
    inspect.StructType: ((dict,), "an object", None),
}


def decode(document: dict[str, Any], record: type[Record], problems: Problems) -> Record:
    """`document` as a `record`. It holds stand-ins if anything was added to `problems`."""
    return _Decoder(problems).value(document, _type_info(record), "")


def require_version(document: dict[str, Any], newest: int) -> None:
    """Refuse a newer format at once: its other differences are not the user's mistakes."""
    version = document.get("version")
    if isinstance(version, int | float) and version > newest:
        raise InputError(
            f"format version {version} is newer than version {newest}, which this release reads; upgrade"
        )


_type_info = cache(inspect.type_info)


class _Decoder:
    def __init__(self, problems: Problems) -> None:
        self._problems = problems

    def value(self, value: Any, schema: inspect.Type, place: str) -> Any:
        options = _options(schema)
        match next((option for option in options if type(value) in _KINDS[type(option)][0]), None):
            case inspect.FloatType() | inspect.IntType() if fault := number_fault(value):
                return self._refuse(f"{place} {fault}", schema)
            case inspect.FloatType():
                return float(value)
            case inspect.IntType() if value == int(value):
                return int(value)
            case inspect.BoolType() if value in (0, 1):
                return bool(value)
            case inspect.LiteralType(values=choices) if value in choices:
                return value
            case inspect.StrType() if not any("\ud800" <= character <= "\udfff" for character in value):
                return value
            case inspect.NoneType():
                return None
            case inspect.TupleType(item_types=items) if len(value) == len(items):
                return tuple(
                    self.value(value[index], item, f"{place}[{index}]") for index, item in enumerate(items)
                )
            case inspect.VarTupleType() as sequence:
                return self._sequence(value, sequence, place)
            case inspect.DictType(value_type=item):
                return {
                    key: self.value(entry, item, f"{place}[{quoted(key)}]") for key, entry in value.items()
                }
            case inspect.StructType() as struct:
                return self._struct(value, struct, place)
        named = [option for option in options if not isinstance(option, inspect.NoneType)]
        # Whoever wrote one value meant one, and need not hear that a list would do too.
        expected = " or ".join(map(_describe, named if isinstance(value, list | dict) else named[:1]))
        return self._refuse(f"{place} must be {expected}, not {_show(value)}", schema)

    def _refuse(self, problem: str, schema: inspect.Type) -> Any:
        self._problems.add(problem)
        return _stand_in(schema)

    def _sequence(self, values: list[Any], schema: inspect.VarTupleType, place: str) -> tuple[Any, ...]:
        require_at_most(len(values), max(MOST_PERIODS, MOST_PLANTS), f"entries in {place}")
        if schema.min_length and not values:
            self._problems.add(f"{place} must not be empty")
        if isinstance(_options(schema.item_type)[0], inspect.FloatType) and all(
            type(value) in (float, int) and abs(value) <= LARGEST_NUMBER for value in values
        ):
            return tuple(map(float, values))
        return tuple(
            self.value(value, schema.item_type, f"{place}[{index}]{_name_tag(value)}")
            for index, value in enumerate(values)
        )

    def _struct(self, entries: dict[str, Any], schema: inspect.StructType, place: str) -> Struct:
        prefix, names = f"{place}: " if place else "", [field.name for field in schema.fields]
        keys = [field.encode_name for field in schema.fields]
        hints = ""
        for key in entries if schema.forbid_unknown_fields else ():
            if key not in keys:
                hint = _unknown_key_hint(key, schema)
                self._problems.add(f"{prefix}unknown key {quoted(key)}{hint}")
                hints += hint
        values = {}
        for name, key, field in zip(names, keys, schema.fields, strict=True):
            if key in entries:
                values[name] = self.value(entries[key], field.type, f"{place}.{key}" if place else key)
            elif f"mean {key!r}" in hints:
                values[name] = _stand_in(field.type)
            elif field.required:
                values[name] = self._refuse(f"{prefix}the key {key!r} is missing", field.type)
        return schema.cls(**values)


def _options(schema: inspect.Type) -> tuple[inspect.Type, ...]:
    """The alternatives of a type, without their documentation."""
    if isinstance(schema, inspect.Metadata):
        return _options(schema.type)
    if isinstance(schema, inspect.UnionType):
        return tuple(option for member in schema.types for option in _options(member))
    return (schema,)


def _stand_in(schema: inspect.Type) -> Any:
    first = _options(schema)[0]
    if isinstance(first, inspect.StructType):
        return first.cls(**{field.name: _stand_in(field.type) for field in first.fields if field.required})
    return _KINDS[type(first)][2]


def _unknown_key_hint(key: str, schema: inspect.StructType) -> str:
    for field in schema.fields:
        inner = _options(field.type)[0]
        if isinstance(inner, inspect.StructType) and any(key == nested.name for nested in inner.fields):
            return f"; it belongs inside {field.name!r}"
    keys = [field.encode_name for field in schema.fields]
    return suggestion(key, keys) or f"; the keys are {', '.join(keys)}"


def _describe(schema: inspect.Type) -> str:
    if isinstance(schema, inspect.LiteralType):
        return " or ".join(map(json.dumps, schema.values))
    return _KINDS[type(schema)][1]


def _show(value: object) -> str:
    if isinstance(value, list):
        return f"a list of {len(value)}"
    if isinstance(value, dict):
        return "an object"
    return f"the text {quoted(value)}" if isinstance(value, str) else json.dumps(value)


def _name_tag(entry: object) -> str:
    return (
        f" ({quoted(entry['name'])})"
        if isinstance(entry, dict) and isinstance(entry.get("name"), str)
        else ""
    )
