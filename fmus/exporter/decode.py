"""rumoca's flat dictionary, translated node by node into `syntax`. A node it does not know is refused."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any, Literal, TypeAlias

from plantloop.fmus.exporter import syntax
from plantloop.fmus.exporter.connections import PROBE
from plantloop.fmus.exporter.source import SourceFile
from plantloop.fmus.exporter.syntax import Builtin, Expression, Place, Statement

Json: TypeAlias = Any

_OPERATORS = {
    "Add": "+",
    "Sub": "-",
    "Mul": "*",
    "Div": "/",
    "Exp": "^",
    "AddElem": ".+",
    "SubElem": ".-",
    "MulElem": ".*",
    "DivElem": "./",
    "ExpElem": ".^",
    "Lt": "<",
    "Le": "<=",
    "Gt": ">",
    "Ge": ">=",
    "Eq": "==",
    "Neq": "<>",
    "And": "and",
    "Or": "or",
    "Minus": "negate",
    "DotMinus": "negate",
    "Plus": "()",
    "DotPlus": "()",
    "Not": "not",
    "Array": "{}",
    "Horizontal": "[,]",
    "Vertical": "[;]",
}
_TYPES: dict[int, syntax.Type] = {0: "Real", 1: "Integer", 2: "Boolean", 3: "String"}


def _tagged(node: Json) -> tuple[str, Json]:
    return (node, {}) if isinstance(node, str) else next(iter(node.items()))


class Decoder:
    """`offsets` collects where in each file the decoded nodes stand."""

    def __init__(self, flat: Json, files: Mapping[int, SourceFile], fallback: Place) -> None:
        self._flat, self._files, self._fallback = flat, files, fallback
        self.offsets: dict[SourceFile, set[int]] = defaultdict(set)

    def _place(self, span: Json, fallback: Place | None = None) -> Place:
        file = self._files.get(span["source"]) if span else None
        if file is None:
            return fallback or self._fallback
        self.offsets[file].add(span["start"])
        return file.place(span["start"])

    def first_place(self, node: Json) -> Place:
        return self._place(min(self._spans(node), key=lambda span: span["start"], default=None))

    def _spans(self, node: Json) -> Iterator[Json]:
        if isinstance(node, dict) and node.get("source") in self._files:
            yield node
        elif isinstance(node, dict | list):
            for child in node.values() if isinstance(node, dict) else node:
                yield from self._spans(child)

    def declarations(self) -> dict[str, syntax.Declaration]:
        return {name: self._declaration(name, found) for name, found in self._flat["variables"].items()}

    def _declaration(self, name: str, found: Json) -> syntax.Declaration:
        place = self._place(found["source_span"])
        attributes = {
            key: self._optional(found.get(key), place) for key in ("binding", "min", "max", "nominal")
        }
        start = found.get("start")
        is_default = start is None or _tagged(start)[1].get("span") == found["source_span"]
        kind = _TYPES.get(self._flat["effective_types"][str(found["type_id"])]["canonical_type"])
        enumeration = None if kind else self._enumeration(name, attributes["binding"])
        variability: Literal["constant", "parameter", "varying"] = "varying"
        match _tagged(found["variability"])[0]:
            case "Constant":
                variability = "constant"
            case "Parameter":
                variability = "parameter"
        return syntax.Declaration(
            name=name,
            type=kind or ("Enumeration" if enumeration else "Integer"),
            enumeration=enumeration,
            shape=tuple(found.get("dims") or ()),
            variability=variability,
            causality=self._causality(name, found) if variability == "varying" else None,
            is_final=found["is_protected"] or self._flat["variable_final_flags"].get(name, False),
            binding=attributes["binding"],
            start=None if is_default else self.expression(start, place),
            fixed=tuple(found.get("fixed") or [variability != "varying"]),
            minimum=attributes["min"],
            maximum=attributes["max"],
            nominal=attributes["nominal"],
            unit=found.get("unit") or "",
            description=found.get("description") or "",
            place=place,
        )

    def _causality(self, name: str, found: Json) -> Literal["input", "output"] | None:
        head = re.split(r"[.\[]", name)[0]
        interface = (self._flat[key] for key in ("top_level_connectors", "record_instances"))
        if found["is_protected"] or not (head == name or any(head in names for names in interface)):
            return None
        match _tagged(found["causality"])[0]:
            case "Input":
                return "input"
            case "Output":
                return "output"
        return None

    def _enumeration(self, name: str, binding: Expression | None) -> syntax.Enumeration | None:
        ordinals = self._flat["enum_literal_ordinals"]
        if not isinstance(binding, syntax.Name) or binding.name not in ordinals:
            return None
        owner = binding.name.rpartition(".")[0]
        literals = [literal for literal in ordinals if literal.rpartition(".")[0] == owner]
        items = {ordinals[literal]: literal.rpartition(".")[2] for literal in reversed(literals)}
        return syntax.Enumeration(owner, tuple(items[ordinal] for ordinal in sorted(items)))

    def equations(self, prefix: str) -> tuple[syntax.Equation, ...]:
        listed = self._flat[f"{prefix}equations"]
        residuals: list[tuple[Json, dict[str, int]]] = [(equation["residual"], {}) for equation in listed]
        # A long for-equation is listed with placeholders in its middle. Its template is the real thing.
        for loop in self._flat[f"{prefix}structured_equations"]:
            if loop["interiors_materialized"]:
                continue
            first = loop["first_equation_index"]
            body = (loop.get("template") or {}).get("body", [])
            if len(body) != loop["equations_per_point"] or "scalar_view" in loop["template"]:
                raise self._place(listed[first]["span"]).unsupported("this form of for-equation")
            binders = loop["domain"]["binders"]
            names = [binder["display_name"] for binder in binders]
            ranges = [
                range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]) for b in binders
            ]
            rows = [(row, dict(zip(names, point, strict=True))) for point in product(*ranges) for row in body]
            residuals[first : first + len(rows)] = rows
        places = [self._place(equation["span"]) for equation in listed]
        return tuple(
            syntax.Equation(self.expression(residual, place), iterators, place)
            for (residual, iterators), place in zip(residuals, places, strict=True)
        )

    def asserts(self, prefix: str) -> tuple[syntax.Assert, ...]:
        listed = self._flat[f"{prefix}assert_equations"]
        return tuple(
            self._probe(check) or self._assert(check, self._place(check["span"])) for check in listed
        )

    def _probe(self, check: Json) -> syntax.Assert | None:
        """For a probe from `connections`: an assert that is true, if its subscript is within the array."""
        text = check["message"].get("Literal", {}).get("value", {}).get("String", "")
        if not text.startswith(PROBE):
            return None
        place, owner = self._place(check["span"]), _tagged(check["origin"])[1].get("component")
        array = f"{owner}.{text.split()[1]}" if owner else text.split()[1]
        condition: Expression = syntax.Constant(True)
        if size := self._lengths.get(array):
            test = self.expression(check["condition"], place)
            while isinstance(test, Builtin) and test.name != ">":
                test = test.arguments[-1]
            if isinstance(test, Builtin):
                truths = Builtin("fill", (condition, syntax.Constant(size)), place)
                condition = syntax.Index(truths, test.arguments[1:], test.place)
        return syntax.Assert(condition, syntax.Constant(""), None, place)

    @cached_property
    def _lengths(self) -> dict[str, int]:
        """Of each array of components."""
        elements = (
            (name[: i.start()], int(i[1]))
            for name in self._flat["variables"]
            for i in re.finditer(r"\[(\d+)\]", name)
        )
        return dict(sorted(elements))

    def _assert(self, node: Json, place: Place) -> syntax.Assert:
        condition, message = (
            self.expression(node["condition"], place),
            self.expression(node["message"], place),
        )
        return syntax.Assert(condition, message, self._optional(node.get("level"), place), place)

    def functions(self) -> dict[int, syntax.Function]:
        return {
            found["instance_id"]: syntax.Function(
                name=found["name"],
                inputs=tuple(map(self._local, found.get("inputs") or ())),
                outputs=tuple(map(self._local, found.get("outputs") or ())),
                locals=tuple(map(self._local, found.get("locals") or ())),
                body=self._statements(found.get("body"), self._place(found.get("span"))),
                is_constructor=found["is_constructor"],
                is_external=bool(found.get("external")),
            )
            for found in self._flat["functions"].values()
        }

    def _local(self, found: Json) -> syntax.Local:
        place = self._place(found.get("span"))
        fields = None
        if found.get("type_class") == "Record":
            record = self._flat["record_types"].get(str(found["type_def_id"]), {"fields": []})
            fields = {field["name"]: tuple(field.get("dims") or ()) for field in record["fields"]}
        shape = self._subscripts(found.get("shape_expr"), place)
        shape = shape or tuple(map(syntax.Constant, found["effective_type"].get("dimensions") or ()))
        is_integer = found["effective_type"]["canonical_type"] == 1
        return syntax.Local(
            found["name"], shape, self._optional(found.get("default"), place), is_integer, fields
        )

    def _statements(self, nodes: Json, place: Place) -> tuple[Statement, ...]:
        return tuple(self._statement(node, place) for node in nodes or () if _tagged(node)[0] != "Empty")

    def _statement(self, tagged: Json, outer: Place) -> Statement:
        kind, node = _tagged(tagged)
        place = self._place(node.get("span"), outer)
        match kind:
            case "Assignment":
                target = self._target(node["comp"], place)
                return syntax.Assignment((target,), self.expression(node["value"], place), place)
            case "FunctionCall":
                targets = [output and self._target(output, place) for output in node.get("outputs") or ()]
                call = self._call(node["comp"], node, place)
                return syntax.Assignment((*targets, None, None), call, place)
            case "For":
                body = self._statements(node["equations"], place)
                for index in reversed(node["indices"]):
                    body = (syntax.For(index["ident"], self.expression(index["range"], place), body, place),)
                return body[0]
            case "While":
                condition = self.expression(node["block"]["cond"], place)
                return syntax.While(condition, self._statements(node["block"]["stmts"], place), place)
            case "If":
                body = self._statements(node.get("else_block"), place)
                for block in reversed(node["cond_blocks"]):
                    then = self._statements(block["stmts"], place)
                    body = (syntax.If(self.expression(block["cond"], place), then, body, place),)
                return body[0]
            case "Return":
                return syntax.Return(place)
            case "Assert":
                return self._assert(node, place)
        raise place.unsupported(f'"{kind.lower()}" in a function')

    def _target(self, reference: Json, place: Place) -> syntax.Target:
        *outer, last = reference["parts"]
        if any(part.get("subs") for part in outer):
            raise place.unsupported("an array of records in a function", "Use an array for each field.")
        name = ".".join(part["ident"] for part in reference["parts"])
        return syntax.Target(name, self._subscripts(last.get("subs"), place))

    def _optional(self, node: Json, place: Place) -> Expression | None:
        return None if node is None else self.expression(node, place)

    def expression(self, tagged: Json, outer: Place) -> Expression:
        kind, node = _tagged(tagged)
        place = self._place(node.get("span"), outer)

        def builtin(name: str, *arguments: Json) -> Builtin:
            return Builtin(name, tuple(self.expression(part, place) for part in arguments if part), place)

        match kind:
            case "Literal":
                return syntax.Constant(_tagged(node["value"])[1])
            case "VarRef":
                return self._reference(node, place)
            case "Binary" | "Unary":
                return builtin(_OPERATORS.get(node["op"], node["op"]), node.get("lhs"), node["rhs"])
            case "BuiltinCall":
                return builtin(node["function"][0].lower() + node["function"][1:], *node["args"])
            case "Array":
                return builtin(_OPERATORS[node["kind"]], *node["elements"])
            case "Range":
                return builtin(":", node["start"], node.get("step"), node["end"])
            case "Tuple":
                return builtin("(,)", *node["elements"])
            case "Empty":
                return builtin("()")
            case "StringConversion":
                return builtin("String", node["value"])
            case "FunctionCall":
                return self._call(node["name"], node, place)
            case "If":
                branches = tuple(
                    (self.expression(c, place), self.expression(v, place)) for c, v in node["branches"]
                )
                return syntax.Choice(branches, self.expression(node["else_branch"], place), place)
            case "Index":
                base = self.expression(node["base"], place)
                return syntax.Index(base, self._subscripts(node["subscripts"], place), place)
            case "FieldAccess":
                return syntax.Field(self.expression(node["base"], place), node["field"], place)
            case "ArrayComprehension" if not node.get("filter"):
                iterators = tuple((i["name"], self.expression(i["range"], place)) for i in node["indices"])
                return syntax.Comprehension(self.expression(node["expr"], place), iterators, place)
        raise place.unsupported(f"this kind of expression ({kind})")

    def _call(self, callee: Json, node: Json, place: Place) -> Expression:
        arguments = tuple(self.expression(argument, place) for argument in node["args"])
        if resolved := callee.get("resolved_function"):
            return syntax.Call(resolved["instance_id"], arguments, place)
        return Builtin(callee["name"], arguments, place)

    def _reference(self, node: Json, place: Place) -> Expression:
        name = syntax.Name(node["name"]["name"], place)
        if subscripts := self._subscripts(node.get("subscripts"), place):
            return syntax.Index(name, subscripts, place)
        span = node.get("span")
        if "]." in name.name and (file := self._files.get(span["source"]) if span else None):
            # `cell.x[1]` on an array of components is flattened as `cell[1].x`, which is something else.
            spelt = file.data[span["start"] : span["end"]].decode()
            is_indexed = re.match(rb"\s*\[", file.data[span["end"] : span["end"] + 80])
            if is_indexed and "." in spelt and "[" not in spelt and re.search(r"\]\.[^\[]*$", name.name):
                unindexed = re.sub(r"\[\d+(,\d+)*\](?=[^\[]*$)", "", name.name)
                if unindexed.endswith(spelt) and not name.name.endswith(spelt):
                    advice = "Give the component its subscript too."
                    raise place.unsupported(f"{spelt}[...] across an array of components", advice)
        return name

    def _subscripts(self, nodes: Json, place: Place) -> tuple[Expression | None, ...]:
        return tuple(self._subscript(*_tagged(node), place) for node in nodes or ())

    def _subscript(self, kind: str, node: Json, place: Place) -> Expression | None:
        if kind == "Colon":
            return None
        return syntax.Constant(node["value"]) if kind == "Index" else self.expression(node["expr"], place)
