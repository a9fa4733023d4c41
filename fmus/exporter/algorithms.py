"""The algorithm sections of a model, as equations."""

from collections.abc import Iterator

from plantloop.fmus.exporter import functions, syntax, values
from plantloop.fmus.exporter.dae import Row
from plantloop.fmus.exporter.functions import Store
from plantloop.fmus.exporter.syntax import Body, Declaration, Expression, Place, Statement
from plantloop.fmus.exporter.temporal import Temporal
from plantloop.fmus.exporter.values import Value
from plantloop.fmus.exporter.variables import Role


class Algorithm(functions.Run):
    """An algorithm section is one equation for each variable that it assigns, and for all elements of an array."""

    def __init__(self, model: Temporal) -> None:
        super().__init__(model)
        self._model = model

    def rows(self, body: Body, *, is_initial: bool) -> list[Row]:
        model, targets = self._model, _targets(body)
        for clause in (node for node in syntax.walk(body) if isinstance(node, syntax.When)):
            for name in _targets(clause):
                for scalar in model.elements(name):
                    scalar.is_discrete = True
        starts = {name: self._start(model.declarations[name], is_initial) for name in targets}
        final = self.run(body, {name: start for name, start in starts.items() if start is not None})
        return [
            Row(scalar.symbol, value, targets[name])
            for name in targets
            if starts[name] is not None
            for scalar, value in zip(model.elements(name), values.scalars(final[name]), strict=True)
        ]

    def _start(self, declaration: Declaration, is_initial: bool) -> Value:
        """What a variable is until it is assigned. None for one that cannot be assigned."""
        model = self._model
        if declaration.variability == "constant" or declaration.type in ("String", "Object"):
            return None
        elements, starts = (
            model.elements(declaration.name),
            model.each(declaration, declaration.attributes.get("start")),
        )
        if any(scalar.role not in (Role.ALGEBRAIC, *[Role.CALCULATED] * is_initial) for scalar in elements):
            return None
        least = int(declaration.type == "Enumeration")
        found = (
            model.pre_of(scalar)
            if scalar.is_discrete and not is_initial
            else least
            if start is None
            else start
            for scalar, start in zip(elements, starts, strict=True)
        )
        return values.shaped(found, declaration.shape)

    def step(self, statement: Statement, store: Store) -> Store | None:
        if not isinstance(statement, syntax.When):
            return super().step(statement, store)
        result = store
        for is_active, body in self._model.activations(statement, store):
            with self._model.inside_when(is_active):
                after = self.block(body, store) or store
            changed = (name for name in store if after[name] is not store[name])
            result = result | {name: values.select(is_active, after[name], result[name]) for name in changed}
        return result


def _targets(body: object) -> dict[str, Place]:
    """The variables that these statements assign, each with the first place where they do."""
    assignments = [node for node in syntax.walk(body) if isinstance(node, syntax.Equality)]
    found: dict[str, Place] = {}
    for assignment in reversed(assignments):
        for name in _roots(assignment.left):
            found.setdefault(name, assignment.place)
    return found


def _roots(target: Expression) -> Iterator[str]:
    if isinstance(target, syntax.Name) and not target.name.startswith(syntax.LOCAL) and target.name != "time":
        yield target.name
    elif isinstance(target, syntax.Index | syntax.Field):
        yield from _roots(target.base)
    elif isinstance(target, syntax.Record):
        yield from (name for _, field in target.fields for name in _roots(field))
    elif isinstance(target, syntax.Builtin) and target.name in ("{}", "(,)"):
        yield from (name for item in target.arguments for name in _roots(item))
