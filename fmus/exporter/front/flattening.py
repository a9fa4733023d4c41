"""A model's components, equations and connections, laid out as one flat model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from plantloop.errors import unknown
from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.front.checking import check_types
from plantloop.fmus.exporter.front.classes import Definition, Modifier
from plantloop.fmus.exporter.front.components import Declarations, Part
from plantloop.fmus.exporter.front.connections import Connections
from plantloop.fmus.exporter.front.modifiers import Applied
from plantloop.fmus.exporter.front.parsing import parse_value
from plantloop.fmus.exporter.front.resolving import Iterators, Resolver
from plantloop.fmus.exporter.front.scopes import Class, Instance, Scope, root_scope
from plantloop.fmus.exporter.project import Project
from plantloop.fmus.exporter.syntax import Body, Constant, FlatModel, Place, Reference, Sections, Statement
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.variables import Variables


def flatten(project: Project, settings: Mapping[str, str]) -> FlatModel:
    """The project's model, with these Modelica expressions as the values of the named parameters."""
    classes = {found.name: found for library in reversed(project.libraries) for found in library.classes}
    root, place = root_scope(classes), project.model.place
    home = project.libraries[0]
    within, steps = home.files[home.top].within, project.name.split(".")
    if within:  # a file that lies apart from its package
        steps = steps[len(within.split(".")) :]
    found = root.class_named(Reference(tuple((step, ()) for step in steps), True, place))
    if within.split(".")[0] in classes and len(steps) == 1:
        package = root.class_named(Reference(tuple((step, ()) for step in within.split(".")), True, place))
        found = Class(project.name, found.definition, package.contents.scopes[0])
    given = [Applied(_modifier(name, text, place), root) for name, text in settings.items()]
    with _within_depth(place):
        flat = flat_model(found, project, given)
        check_types(flat)
    parameters = [name for name in flat.variables if flat.declarations[name].variability == "parameter"]
    for name in settings:
        if name not in parameters:
            raise place.error(f"{project.name} has " + unknown("parameter", name, parameters))
    return flat


def _modifier(name: str, text: str, place: Place) -> Modifier:
    first, _, rest = name.partition(".")
    if rest:
        return Modifier(first, place, (_modifier(rest, text, place),))
    return Modifier(first, place, value=parse_value(place.file, "\n" * (place.line - 1) + text))


@contextmanager
def _within_depth(place: Place) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise place.error("a class, a size or a parameter of this model is defined by itself") from None


def flat_model(found: Class, project: Project, given: Sequence[Applied]) -> FlatModel:
    definition, model = found.definition, Instance("", None).filled(found, given)
    declarations = Declarations()
    variables = Variables(declarations, definition.place, TableFiles(project))
    return _Flattener(Resolver(model, declarations, variables)).flat(project.name, project.model)


def _experiment_of(definition: Definition) -> dict[str, float]:
    settings = definition.annotation.child("experiment")
    found = {}
    for setting in settings.children if settings else ():
        node, sign = setting.value, 1
        if isinstance(node, syntax.Builtin) and node.name == "negate":
            node, sign = node.arguments[0], -1
        if isinstance(node, Constant) and not isinstance(node.value, str):
            found[setting.name] = sign * float(node.value)
    return found


class _Flattener:
    def __init__(self, resolver: Resolver) -> None:
        self._resolver, self._connections = resolver, Connections(resolver)
        self._variables: list[Part] = []
        self._scopes: list[Scope] = []

    def flat(self, name: str, definition: Definition) -> FlatModel:
        resolver, model = self._resolver, self._resolver.model
        visited = set(model.members)
        self._visit(model)
        while added := [member for key, member in model.members.items() if key not in visited]:
            visited |= set(model.members)
            self._visit_parts([resolver.part(member) for member in added])
        for scope in self._scopes:
            self._connect(scope.definition.running.equations, scope, {})
        resolver.cardinality = self._connections.cardinality
        running, initial = Sections(), Sections()
        for scope in self._scopes:
            for flat, written in ((running, scope.definition.running), (initial, scope.definition.initial)):
                flat.equations += self._equations(written.equations, scope, {})
                flat.algorithms += [resolver.body(body, scope, {}) for body in written.algorithms]
        running.equations += self._connections.equations(self._variables)
        streams = self._connections.streams(self._variables)
        # A member of an expandable connector is there only if something names it.
        named = set(resolver.declarations)
        kept = [part for part in self._variables if not _is_on_bus(part) or part.member.path in named]
        variables = tuple(resolver.declarations[part.name].name for part in kept)
        return FlatModel(
            name=name,
            description=definition.description,
            place=definition.place,
            declarations=resolver.declarations,
            variables=variables,
            running=running,
            initial=initial,
            streams=streams,
            structural=frozenset(resolver.variables.structural),
            experiment=_experiment_of(definition),
        )

    def _visit(self, instance: Instance) -> None:
        for member in instance.components():
            self._resolver.real(member)
        self._scopes += {scope.definition: scope for scope in reversed(instance.scopes)}.values()
        self._visit_parts(list(self._resolver.parts_of(instance)))

    def _visit_parts(self, parts: Sequence[Part]) -> None:
        for part in parts:
            if part.is_variable:
                self._variables.append(part)
            else:
                for instance in values.scalars(part.instances):
                    self._visit(instance)

    def _rounds(self, loop: syntax.For, scope: Scope, iterators: Iterators) -> Iterator[Iterators]:
        items = self._resolver.known(loop.values, scope, "the range of a for-equation", iterators)
        if len(values.shape(items)) != 1:
            raise loop.place.error("the range of a for-equation must be a vector")
        return ({**iterators, loop.iterator: Constant(item)} for item in items)

    def _connect(self, equations: Sequence[Statement], scope: Scope, iterators: Iterators) -> None:
        for equation in filter(_connects, equations):
            match equation:
                case syntax.Effect(call=syntax.Call() as call):
                    self._connections.connect(call, scope, iterators)
                case syntax.For():
                    for inside in self._rounds(equation, scope, iterators):
                        self._connect(equation.body, scope, inside)
                case syntax.If():
                    holds = self._resolver.holds(
                        equation.condition, scope, "a condition around connect", iterators
                    )
                    self._connect(equation.then if holds else equation.otherwise, scope, iterators)
                case _:
                    raise equation.place.error("connect cannot stand here")

    def _equations(self, equations: Sequence[Statement], scope: Scope, iterators: Iterators) -> Body:
        found: list[Statement] = []
        for equation in equations:
            if isinstance(equation, syntax.For):
                for inside in self._rounds(equation, scope, iterators):
                    found += self._equations(equation.body, scope, inside)
            elif (
                isinstance(equation, syntax.If)
                and (holds := self._decided(equation, scope, iterators)) is not None
            ):
                found += self._equations(equation.then if holds else equation.otherwise, scope, iterators)
            elif not _connects(equation):
                found.append(self._resolver.statement(equation, scope, iterators, self._equations))
        return tuple(found)

    def _decided(self, equation: syntax.If, scope: Scope, iterators: Iterators) -> bool | None:
        """Loops and connections are laid out here, and may make sense only in the branch that is taken."""
        if not any(isinstance(node, syntax.For) or _is_connect(node) for node in syntax.walk(equation)):
            return None
        holds = self._resolver.frozen(self._resolver.expression(equation.condition, scope, iterators))
        return None if holds is None or values.shape(holds) else bool(holds)


def _is_connect(node: object) -> bool:
    return isinstance(node, syntax.Effect) and str(getattr(node.call, "function", "")) == "connect"


def _connects(equation: Statement) -> bool:
    return not isinstance(equation, syntax.Equality) and any(map(_is_connect, syntax.walk(equation)))


def _is_on_bus(part: Part) -> bool:
    return part.parent is not None and ("expandable" in part.parent.type.prefixes or _is_on_bus(part.parent))
