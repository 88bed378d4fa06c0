"""JSON Schemas of the native files, made from the records that the readers use.

`python -m ucmodels.formats.schemas docs` writes them into the manual.
"""

import json
import sys
from pathlib import Path
from typing import Any

import msgspec

from ucmodels.formats.instances.records import InstanceRecord
from ucmodels.formats.solutions.records import SolutionRecord
from ucmodels.formats.text.files import write_atomically


def json_schemas() -> dict[str, dict[str, Any]]:
    """Each schema, by the name of its file."""
    return {
        f"{name}.schema.json": {"$schema": "https://json-schema.org/draft/2020-12/schema"}
        | msgspec.json.schema(record)
        for name, record in (("instance", InstanceRecord), ("solution", SolutionRecord))
    }


if __name__ == "__main__":
    for file_name, schema in json_schemas().items():
        write_atomically(Path(sys.argv[1], file_name), json.dumps(schema, indent=2) + "\n")
