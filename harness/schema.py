"""The JSON Schema of scenario files, for editors. It is made from the same types that check them."""

import json
from typing import Any

from plantloop.harness.scenario import CaseSpec


def scenario_schema() -> str:
    case = _tidied(CaseSpec.model_json_schema())
    definitions = case.pop("$defs")
    del case["required"]  # a key may be given at the top or in every case
    changes = {"anyOf": [{"$ref": "#/$defs/Case"}, {"type": "null"}]}
    cases = {
        "description": "Each case replaces top-level keys, and is run on its own.",
        "type": "object",
        "additionalProperties": changes,
    }
    keys = {key: {"$ref": f"#/properties/{key}"} for key in case["properties"]}
    removable = {key: {"anyOf": [value, {"type": "null"}]} for key, value in keys.items()}
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Plantloop scenario",
        **case,
        "properties": case["properties"] | {"cases": cases},
        "$defs": definitions
        | {"Case": {"type": "object", "additionalProperties": False, "properties": removable}},
    }
    return json.dumps(schema, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def _tidied(node: Any) -> Any:
    """Titles only repeat the keys, and defaults may be infinite, which JSON cannot say."""
    if isinstance(node, dict):
        return {key: _tidied(value) for key, value in node.items() if key not in ("title", "default")}
    return [_tidied(item) for item in node] if isinstance(node, list) else node
