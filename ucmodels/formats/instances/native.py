"""The native JSON instance."""

import logging
from functools import cache
from typing import Any

import msgspec

from ucmodels.errors import InputError, Problems
from ucmodels.formats.instances.building import build
from ucmodels.formats.instances.detection import InputFile
from ucmodels.formats.instances.records import VERSION, InstanceRecord
from ucmodels.formats.instances.versions import beyond_version_1
from ucmodels.formats.text import json_text
from ucmodels.formats.text.decoding import decode, require_version
from ucmodels.instance import Instance

logger = logging.getLogger(__name__)

# Top-level keys that give away a JSON file of another kind, and what to say about it.
_OTHER_KINDS = (
    ({"Parameters", "Generators"}, "a UnitCommitment.jl instance"),
    ({"Buses", "Generators"}, "a UnitCommitment.jl instance"),
    ({"Parameters", "Buses"}, "a UnitCommitment.jl instance"),
    ({"elements", "system"}, "an Egret model"),
    ({"bus", "gen", "baseMVA"}, "a MATPOWER or PowerModels case"),
    ({"status", "objective"}, "a solution, not an instance"),
)


def read(file: InputFile) -> Instance:
    document, problems = file.document, file.problems
    for keys, kind in _OTHER_KINDS:
        if keys <= document.keys() and "demand" not in document:
            raise InputError(f"this is {kind}; the JSON instances that can be read are native and PGLib-UC")
    require_version(document, VERSION)
    instance = build(decode(document, InstanceRecord, problems), problems)
    if document.get("version") == 1 and (novelty := next(beyond_version_1(document), None)):
        logger.warning('%s: %s needs "version": 2; the file was read as that version', file.path, novelty)
    return instance


def to_text(instance: Instance) -> str:
    """The instance with its defaults left out, in the oldest version that can state it."""
    document = msgspec.to_builtins(instance, enc_hook=lambda array: array.tolist())
    document["reserve"] = document["reserve"] or None
    for interface in document["interfaces"]:
        interface["lines"] = _summed(interface["lines"])
    for unit in document["units"]:
        unit["cost"]["points"] = unit["cost"]["points"] or None
        steps = unit["startup_cost"]
        if len(steps) == 1 and steps[0]["off_for"] == 1 and steps[0]["cost"]:
            unit["startup_cost"] = steps[0]["cost"]
    problems = Problems()
    record = decode(msgspec.json.decode(msgspec.json.encode(document)), InstanceRecord, problems)
    problems.raise_if_any()
    document = _tidy(record)
    return json_text.dump({"version": VERSION if any(beyond_version_1(document)) else 1} | document)


def _summed(pairs: list[tuple[str, float]]) -> dict[str, float]:
    weights: dict[str, float] = {}
    for name, weight in pairs:
        weights[name] = weights.get(name, 0.0) + weight
    return weights


def _tidy(value: Any) -> Any:
    """Records as plain values, without the fields that are at their default or a ".0" on whole numbers."""
    if isinstance(value, msgspec.Struct):
        entries = ((field, getattr(value, field.name)) for field in _fields(type(value)))
        return {field.name: _tidy(entry) for field, entry in entries if entry != field.default}
    if isinstance(value, dict):
        return {key: _tidy(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_tidy(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


_fields = cache(msgspec.structs.fields)
