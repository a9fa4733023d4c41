"""Functions, and the constructors of records, in the form that the back end runs."""

from typing import TYPE_CHECKING

from plantloop.fmus.exporter import syntax
from plantloop.fmus.exporter.front.components import Part
from plantloop.fmus.exporter.front.scopes import Class, Instance, Member, Scope
from plantloop.fmus.exporter.syntax import Function, Local, Name
from plantloop.fmus.exporter.values import MATHS

if TYPE_CHECKING:
    from plantloop.fmus.exporter.front.resolving import Resolver

_C_MATHS = {name: name for name in MATHS} | {"fabs": "abs", "pow": "^"}


class Routines:
    """`names` has the name of each variable of a function, which only a call gives a value."""

    def __init__(self, resolver: "Resolver") -> None:
        self._resolver = resolver
        self._functions: dict[Class, Function] = {}
        self.names: dict[Member, str] = {}

    def function(self, found: Class) -> Function:
        if found not in self._functions:
            self._functions[found] = function = Function(found.name)
            try:
                self._fill(function, Instance(found.name, None).filled(found, ()))
            except BaseException:
                del self._functions[found]
                raise
        return self._functions[found]

    def _fill(self, function: Function, instance: Instance) -> None:
        if "operator" in instance.prefixes and instance.kind == "record":
            raise instance.scopes[0].definition.place.unsupported(f"the operator record {function.name}")
        function.is_constructor = instance.kind == "record"
        sides: dict[str, list[Local]] = {"input": [], "output": [], "": []}
        for part, local in self._locals(instance):
            side = next((word for word in ("input", "output") if word in part.prefixes), "")
            if function.is_constructor:
                is_given = local.default and not part.prefixes.isdisjoint(("final", "constant", "protected"))
                side = "" if is_given else "input"
            sides[side].append(local)
        function.inputs, function.outputs, function.locals = map(tuple, sides.values())
        for scope in instance.scopes:
            if scope.definition.external or scope.definition.running.algorithms:
                self._implement(function, scope)
                break
        scope = instance.scopes[0]
        if rate := scope.definition.annotation.child("derivative"):
            ignored = {str(child.value) for child in rate.children if child.name == "noDerivative"}
            if (
                rate.value
                and ignored
                and ignored == {local.label for local in function.inputs[: len(ignored)]}
            ):
                function.rate, function.ignored = (
                    self._resolver.expression(rate.value, scope, {}),
                    len(ignored),
                )

    def _implement(self, function: Function, scope: Scope) -> None:
        definition, place = scope.definition, scope.definition.place
        statements = [statement for body in definition.running.algorithms for statement in body]
        function.body = self._resolver.body(statements, scope, {})
        function.external = str(definition.external.function) if definition.external else None
        if definition.external and function.external in _C_MATHS and len(function.outputs) == 1:
            given = tuple(
                self._resolver.expression(node, scope, {}) for node in definition.external.arguments
            )
            arguments = given or tuple(Name(local.name, place) for local in function.inputs)
            value = syntax.Builtin(_C_MATHS[function.external], arguments, place)
            function.body = (syntax.Equality(Name(function.outputs[0].name, place), value, place),)
            function.external = None

    def _locals(self, instance: Instance) -> list[tuple[Part, Local]]:
        """What is inherited comes first among the arguments."""
        order = {element.name: i for i, element in reversed(list(enumerate(instance.inherited_first())))}
        members = sorted(instance.components(), key=lambda member: order[member.name])
        self.names |= {member: self._resolver.local_name(member.name) for member in members}
        return [(part, self._local(part)) for part in map(self._resolver.part, members)]

    def _local(self, part: Part) -> Local:
        resolver, name = self._resolver, self.names[part.member]
        shape = tuple(size and resolver.expression(size, scope, {}) for size, scope in part.dimensions)
        fields = None
        if part.type.kind == "record" and "input" not in part.member.prefixes and part.binding is None:
            fields = tuple(local for _, local in self._locals(part.instance(name, ())))
        return syntax.Local(name, part.member.name, shape, part.binding, part.type_name == "Integer", fields)
