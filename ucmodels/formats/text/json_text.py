"""JSON text in and out: strict on the way in, readable on the way out."""

import json
import re
from collections import Counter
from typing import Any

import numpy as np

from ucmodels.errors import InputError, Problems, quoted
from ucmodels.limits import DEEPEST_NESTING, MOST_ITEMS, require_at_most

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_SYNTAX_HINTS = (
    (re.compile(r"/[/*]|#"), "JSON has no comments"),
    (re.compile(r"['\u2018\u2019\u201c\u201d]"), 'JSON needs plain double quotes (")'),
    (re.compile(r"True|False|None"), "JSON spells these true, false and null"),
    (re.compile(r"nan|inf", re.IGNORECASE), "numbers must be finite"),
    (re.compile(r",?\s*[\]}]"), "is there a comma too many?"),
)


def looks_like_json(text: str) -> bool:
    """Whether the text opens as JSON does, perhaps after comments, which `parse` will then name."""
    return (
        re.match(r'(?:\s++|(?://|#)[^\n]*+|/\*.*?\*/)*+(?:\{|\[\s*(?:[\[\]{"\d-]|$))', text, re.DOTALL)
        is not None
    )


def parse(text: str, problems: Problems) -> dict[str, Any]:
    """The object in `text`. Duplicate keys go to `problems`; NaN is left for the schema to place."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            owner = f" in the entry named {quoted(entries['name'])}" if "name" in entries else ""
            counts = Counter(key for key, _ in pairs)
            problems.extend(f"duplicate key {quoted(key)}{owner}" for key in counts if counts[key] > 1)
        return entries

    require_at_most(text.count("{") + text.count("["), MOST_ITEMS, "objects and lists in JSON")
    if _nesting(text) > DEEPEST_NESTING:
        raise InputError(f"the JSON is nested too deeply: the limit is {DEEPEST_NESTING} levels")
    try:
        document = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(_syntax_problem(error)) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the JSON has a whole number of thousands of digits") from None
    if not isinstance(document, dict):
        raise InputError("the JSON must be an object in braces, not a list or a single value")
    return document


def _nesting(text: str) -> int:
    unescaped = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), dtype=np.uint8)
    is_quote = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(is_quote) | is_quote)]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(2 * opens.view(np.int8) - 1, dtype=np.int32).max(initial=0))


def _syntax_problem(error: json.JSONDecodeError) -> str:
    place, rest = f"line {error.lineno}, column {error.colno}", error.doc[error.pos :].strip()
    if error.msg == "Extra data":
        return f"{place}: not valid JSON: more text follows the end of the object"
    if (
        error.msg.startswith("Unterminated")
        or (not error.doc.rstrip().endswith("}") and len(rest) < 8)
        or not rest
    ):
        return f"{place}: the JSON ends too early; the file seems to be truncated"
    hint = next((f" ({hint})" for pattern, hint in _SYNTAX_HINTS if pattern.match(rest)), "")
    return f"{place}: not valid JSON: {error.msg.removesuffix(' at').lower()}{hint}"


def dump(document: dict[str, Any], ascii_only: bool = False) -> str:
    """Strict JSON with a line for each top-level field, and for each plant or variable within one."""

    def compact(value: object) -> str:
        return json.dumps(value, allow_nan=False, ensure_ascii=ascii_only)

    def spread(value: object) -> str:
        if isinstance(value, dict) and value:
            return (
                "{\n"
                + ",\n".join(f"    {compact(key)}: {compact(item)}" for key, item in value.items())
                + "\n  }"
            )
        if isinstance(value, list | tuple) and value and isinstance(value[0], dict | str):
            return "[\n" + ",\n".join(f"    {compact(item)}" for item in value) + "\n  ]"
        return compact(value)

    return (
        "{\n" + ",\n".join(f"  {compact(key)}: {spread(value)}" for key, value in document.items()) + "\n}\n"
    )
