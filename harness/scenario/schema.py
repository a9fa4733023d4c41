"""The JSON Schema of scenario files, for editors. It is made from the same types that check them."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from pydantic.json_schema import GenerateJsonSchema
from pydantic_core.core_schema import ModelSchema

from plantloop.harness.formats.spec import Spec
from plantloop.harness.scenario.case import CaseSpec
from plantloop.harness.scenario.migration import LATEST

_NULL = {"type": "null"}
_OF_THE_FILE = {
    "format": {"description": "The version of this file format.", "enum": list(range(1, LATEST + 1))},
    "include": {
        "description": "Files whose keys lie beneath these.",
        "anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}],
    },
}


class _WithHelp(GenerateJsonSchema):
    """Pydantic can read the fields' docstrings too, but only as it defines a class, which slows every start."""

    _under_way: frozenset[Any] = frozenset()

    def generate_inner(self, schema: Any) -> dict[str, Any]:
        """A kind may hold others of its family, as a sum of signals does."""
        before, reference = self._under_way, schema.get("ref")
        if reference and reference in before:
            return self.get_cache_defs_ref_schema(reference)[1]
        self._under_way |= {reference}
        found, self._under_way = super().generate_inner(schema), before
        return found

    def model_schema(self, schema: ModelSchema) -> dict[str, Any]:
        found, kind = super().model_schema(schema), schema["cls"]
        for name, text in _docstrings(kind):
            if name in kind.model_fields:
                found["properties"][kind.model_fields[name].alias or name]["description"] = text
        return found


def _docstrings(kind: type) -> Iterator[tuple[str, str]]:
    for base in reversed(kind.__mro__):
        definition = ast.parse(inspect.getsource(base)).body[0] if issubclass(base, Spec) else None
        for pair in pairwise(definition.body if isinstance(definition, ast.ClassDef) else ()):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    yield name, inspect.cleandoc(text)


def scenario_schema() -> str:
    case = _tidied(CaseSpec.model_json_schema(schema_generator=_WithHelp))
    definitions = case.pop("$defs")
    del case["required"]  # a key may be given at the top or in every case
    changes = {"anyOf": [{"$ref": "#/$defs/Case"}, _NULL]}
    cases = {
        "description": "Each case changes the file's keys, and is run on its own.",
        "type": "object",
        "additionalProperties": changes,
    }
    properties = _OF_THE_FILE | case["properties"]
    for entries in (properties["signals"], properties["baseline"]):
        entries["additionalProperties"] = {"anyOf": [entries["additionalProperties"], _NULL]}
    removal = {
        "type": "object",
        "additionalProperties": _NULL,
        "description": "Removes the one of this name.",
    }
    properties["requirements"]["items"] = {"anyOf": [properties["requirements"]["items"], removal]}
    for key in case[
        "properties"
    ]:  # a file may remove what it includes, as a case may remove what its file has
        properties[key] = _or_null(properties[key])
    removable = {key: {"anyOf": [{"$ref": f"#/properties/{key}"}, _NULL]} for key in properties}
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "Plantloop scenario",
        **case,
        "properties": properties | {"cases": _or_null(cases)},
        "$defs": definitions
        | {"Case": {"type": "object", "additionalProperties": False, "properties": removable}},
    }
    return json.dumps(schema, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def _or_null(node: dict[str, Any]) -> dict[str, Any]:
    form = {key: value for key, value in node.items() if key != "description"}
    if _NULL in form.get("anyOf", ()):
        return node
    return {key: node[key] for key in node.keys() - form.keys()} | {"anyOf": [form, _NULL]}


def _tidied(node: Any) -> Any:
    """Titles only repeat the keys, and defaults may be infinite, which JSON cannot say."""
    if isinstance(node, dict):
        return {key: _tidied(value) for key, value in node.items() if key not in ("title", "default")}
    return [_tidied(item) for item in node] if isinstance(node, list) else node
