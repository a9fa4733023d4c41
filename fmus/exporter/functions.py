"""Modelica functions, inlined by running their statements on symbols.

Loops are unrolled. Where a condition is not known, both branches run and their results are merged.
"""

import math
from collections.abc import Sequence
from functools import reduce

from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.expressions import Evaluator, blaming
from plantloop.fmus.exporter.syntax import Function, Local, Place, Statement
from plantloop.fmus.exporter.values import Value, is_symbolic

Variables = dict[str, Value]
MOST_ROUNDS = 100_000


def call(evaluator: Evaluator, function: Function, arguments: Sequence[Value], place: Place) -> list[Value]:
    """The outputs of the function for these arguments."""
    if function.is_external:
        raise place.unsupported(f'the "external" function {function.name}')
    if not function.is_constructor and not function.body and any(o.default is None for o in function.outputs):
        raise place.error(f"the function {function.name} has no algorithm")
    extra = [
        _extra_axes(local, argument) for local, argument in zip(function.inputs, arguments, strict=False)
    ]
    if any(extra) and not function.is_constructor:
        count = len(arguments[extra.index(max(extra))])
        rows = [[a[i] if more else a for a, more in zip(arguments, extra, strict=True)] for i in range(count)]
        return [values.stack(call(evaluator, function, row, place)[0] for row in rows)]
    with evaluator.events("noEvent"):
        return _Run(evaluator, function).outputs(arguments)


def _extra_axes(local: Local, argument: Value) -> int:
    """A function of scalars may be applied to each element of an array."""
    return max(len(values.shape(argument)) - len(local.shape), 0)


class _Run:
    def __init__(self, evaluator: Evaluator, function: Function) -> None:
        self._evaluator, self._function = evaluator, function
        self._returns: list[tuple[Value, Variables]] = []

    def outputs(self, arguments: Sequence[Value]) -> list[Value]:
        function, evaluator = self._function, self._evaluator
        variables: Variables = {}
        for local, argument in zip(function.inputs, arguments, strict=False):
            known = evaluator.frozen(argument) if local.is_integer and not local.shape else None
            _store(variables, local.name, argument if known is None else known)
        self._declare(function.inputs[len(arguments) :], variables)
        if function.is_constructor:
            return [variables]
        self._declare((*function.outputs, *function.locals), variables)
        final = self._run(function.body, variables)
        for condition, returned in reversed(self._returns):
            final = returned if final is None else _merged(condition, returned, final)
        return [values.member(final or {}, output.name) for output in function.outputs] or [None]

    def _declare(self, pending: Sequence[Local], variables: Variables) -> None:
        """Declarations may use one another in any order."""
        names = {local.name for local in pending}
        waiting = [
            local for local in pending if not names.isdisjoint(_names_in((local.shape, local.default)))
        ]
        if len(waiting) == len(pending) > 0:
            raise ValueError(f"the variables of {self._function.name} are defined by one another")
        for local in pending:
            if local not in waiting:
                _store(variables, local.name, self._initial(local, variables))
        if waiting:
            self._declare(waiting, variables)

    def _initial(self, local: Local, variables: Variables) -> Value:
        if local.default is not None:
            return self._evaluator.value(local.default, variables)
        if local.fields is not None:
            return {name: _unassigned(sizes) for name, sizes in local.fields.items()}
        sizes = self._evaluator.subscripts(local.shape, variables)
        return _unassigned(tuple(0 if size is None else self._evaluator.whole(size) for size in sizes))

    def _run(self, body: Sequence[Statement], start: Variables) -> Variables | None:
        """The variables after these statements, or None if every path through them returns."""
        variables: Variables | None = start
        for statement in body:
            if variables is None:
                break
            with blaming(statement.place):
                variables = self._step(statement, variables)
        return variables

    def _step(self, statement: Statement, variables: Variables) -> Variables | None:
        evaluator = self._evaluator
        match statement:
            case syntax.Return():
                self._returns.append((evaluator.reached, variables))
                return None
            case syntax.If():
                condition = self._value(statement.condition, variables)
                return self._branch(condition, statement.then, statement.otherwise, variables)
            case syntax.For():
                return self._for(statement, variables)
            case syntax.While():
                return self._while(statement, variables)
        with evaluator.only_if(self._still_running()):
            if isinstance(statement, syntax.Assert):
                evaluator.check(statement, variables)
                return variables
            return self._assign(statement, variables)

    def _still_running(self) -> Value:
        return values.negation(reduce(values.either, (condition for condition, _ in self._returns), False))

    def _value(self, node: syntax.Expression, variables: Variables) -> Value:
        with self._evaluator.only_if(self._still_running()):
            return self._evaluator.value(node, variables)

    def _branch(
        self,
        condition: Value,
        then: Sequence[Statement],
        otherwise: Sequence[Statement],
        variables: Variables,
    ) -> Variables | None:
        if not is_symbolic(condition):
            return self._run(then if condition else otherwise, variables)
        with self._evaluator.only_if(condition):
            taken = self._run(then, variables)
        with self._evaluator.only_if(values.negation(condition)):
            other = self._run(otherwise, variables)
        if taken is None or other is None:
            return other if taken is None else taken
        return _merged(condition, taken, other)

    def _for(self, loop: syntax.For, outer: Variables) -> Variables | None:
        variables = outer
        for item in self._value(loop.values, outer):
            after = self._run(loop.body, variables | {loop.iterator: item})
            if after is None:
                return None
            variables = after
        shadowed = {loop.iterator: outer[loop.iterator]} if loop.iterator in outer else {}
        return {name: value for name, value in variables.items() if name != loop.iterator} | shadowed

    def _while(self, loop: syntax.While, start: Variables) -> Variables | None:
        variables: Variables | None = start
        for _ in range(MOST_ROUNDS):
            if variables is None:
                return None
            condition = self._value(loop.condition, variables)
            if is_symbolic(condition):
                return self._branch(condition, (*loop.body, loop), (), variables)
            if not condition:
                return variables
            variables = self._run(loop.body, variables)
        raise ValueError(f"this loop has not ended after {MOST_ROUNDS} rounds")

    def _assign(self, statement: syntax.Assignment, before: Variables) -> Variables:
        evaluator, variables = self._evaluator, dict(before)
        if isinstance(statement.value, syntax.Call):
            results = evaluator.outputs(statement.value, before)
        else:
            results = [evaluator.value(statement.value, before)]
        for target, result in zip(statement.targets, results, strict=False):
            if target is not None:
                subscripts = evaluator.subscripts(target.subscripts, before)
                whole = self._replaced(variables[target.name], subscripts, result) if subscripts else result
                _store(variables, target.name, whole)
        return variables

    def _replaced(self, array: Value, subscripts: Sequence[Value], part: Value) -> Value:
        index, sizes = self._evaluator.positions(array, subscripts)
        if values.shape(part) != sizes:
            raise ValueError(f"the sizes {list(sizes)} and {list(values.shape(part))} do not match")
        changed = array.copy()
        changed[index] = values.shaped(values.scalars(part), array[index].shape)
        return changed


def _unassigned(sizes: tuple[int, ...]) -> Value:
    """NaN, so that a value that is used before it is assigned stops the run."""
    return values.shaped([math.nan] * math.prod(sizes), sizes)


def _store(variables: Variables, name: str, value: Value) -> None:
    if isinstance(value, dict):
        variables.pop(name, None)
        variables.update({f"{name}.{field}": item for field, item in value.items()})
    else:
        variables[name] = value


def _merged(condition: Value, taken: Variables, other: Variables) -> Variables:
    return {name: values.select(condition, taken[name], other[name]) for name in taken if name in other}


def _names_in(node: object) -> set[str]:
    if isinstance(node, syntax.Name):
        return {node.name.partition(".")[0]}
    children = node if isinstance(node, tuple) else getattr(node, "__dict__", {}).values()
    return {name for child in children for name in _names_in(child)}
