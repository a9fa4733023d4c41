"""Algorithms and functions, inlined by running their statements on symbols.

Loops are unrolled. Where a condition is not known, both branches run and their results are merged.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial, reduce
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from plantloop.fmus.exporter import syntax, values
from plantloop.fmus.exporter.conditions import Level
from plantloop.fmus.exporter.expressions import Bound, Evaluator, blaming
from plantloop.fmus.exporter.externals import external
from plantloop.fmus.exporter.syntax import Body, Expression, Function, Local, Place, Statement
from plantloop.fmus.exporter.values import Value, is_symbolic

Store = dict[str, Value]
MOST_ROUNDS = 100_000
MOST_OPEN_ROUNDS = 200  # those of which it is not known now whether they happen


class Exit(NamedTuple):
    """A `return` or `break` that is taken on a `condition`. `any` is that it or one before it is."""

    condition: Value
    store: Store
    any: Value


Exits = list[Exit]


def call(
    evaluator: Evaluator, bound: Bound, arguments: Sequence[Value], named: Mapping[str, Value], place: Place
) -> list[Value]:
    """The outputs of the function for these arguments."""
    function: Function = bound.function
    labels = [local.label for local in function.inputs if local.label not in bound.given]
    if len(arguments) > len(labels):
        raise place.error(f"{function.name} takes {len(labels)} arguments, not {len(arguments)}")
    if strange := sorted({*named} - {*labels[len(arguments) :]}):
        raise place.error(f'{function.name} has no input "{strange[0]}" left to give a value to')
    given = {**bound.given, **dict(zip(labels, arguments, strict=False)), **named}
    if missing := [
        local.label for local in function.inputs if local.label not in given and not local.default
    ]:
        raise place.error(f"this call of {function.name} gives no value for {missing[0]}")
    is_empty = not (function.is_constructor or function.body or function.external)
    if is_empty and any(output.default is None for output in function.outputs):
        raise place.error(f"the function {function.name} has no algorithm")
    # A function of scalars may be applied to each element of an array.
    spread = [o.label for o in function.inputs if len(values.shape(given.get(o.label))) > len(o.shape)]
    if spread and not function.is_constructor:
        rows = (
            given | dict(zip(spread, row, strict=True)) for row in zip(*map(given.get, spread), strict=True)
        )
        return [values.stack(call(evaluator, Bound(function, row), (), {}, place)[0] for row in rows)]
    with evaluator.events(evaluator.mode if function.external else "noEvent"):
        return Run(evaluator).outputs(function, given, place)


@lru_cache(1000)
def _in_order(function: Function) -> list[Local]:
    """Declarations may use one another in any order."""
    every = {local.name: local for local in (*function.inputs, *function.outputs, *function.locals)}
    needs = {
        name: sorted(syntax.names_in((local.shape, local.default, local.fields)) & every.keys() - {name})
        for name, local in every.items()
    }
    try:
        return [every[name] for name in TopologicalSorter(needs).static_order()]
    except CycleError:  # such as two inputs that each take their size, or their default, from the other
        return list(every.values())


class Run:
    """One run through a body of statements. A store holds the variables that they assign."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self._returns: Exits = []
        self._breaks: list[Exits] = []
        self._whole: set[str] = set()

    def outputs(self, function: Function, given: Mapping[str, Value], place: Place) -> list[Value]:
        store: Store = {}
        self._whole = {local.name for local in _in_order(function) if local.is_integer}
        for local in (local for local in function.inputs if local.label in given):
            argument = given[local.label]
            known = self.evaluator.frozen(argument) if local.is_integer and not local.shape else None
            store[local.name] = argument if known is None else known
        for local in _in_order(function):
            if local.name not in store:
                store[local.name] = self._initial(local, store)
        if function.is_constructor:
            return [{local.label: store[local.name] for local in (*function.inputs, *function.locals)}]
        if function.external:
            return external(
                self.evaluator, function, {o.label: store[o.name] for o in function.inputs}, place
            )
        final = self.run(function.body, store)
        return [final[output.name] for output in function.outputs] or [None]

    def run(self, body: Body, store: Store) -> Store:
        self.evaluator.ledgers.append(self._returns)
        try:
            return self._joined(self._returns, self.block(body, store)) or {}
        finally:
            self.evaluator.ledgers.pop()

    def _initial(self, local: Local, store: Store) -> Value:
        """NaN by default, so that a value that is used before it is assigned stops the run."""
        if local.default is not None:
            return self.evaluator.value(local.default, store)
        given = self.evaluator.subscripts(local.shape, store)
        sizes = tuple(
            0 if s is None else len(s) if values.shape(s) else max(self.evaluator.whole(s), 0) for s in given
        )
        item: Value = math.nan
        if local.fields is not None:
            inside = dict(store)
            for field in _in_order(Function("", locals=local.fields)):
                inside[field.name] = self._initial(field, inside)
            item = {field.label: inside[field.name] for field in local.fields}
        return values.shaped([item] * values.counted(math.prod(sizes)), sizes)

    def block(self, body: Body, start: Store) -> Store | None:
        """The store after these statements, or None if every path through them leaves early."""
        store: Store | None = start
        for statement in body:
            if store is None:
                break
            with blaming(statement.place), self.evaluator.only_if(self._still_running()):
                store = self.step(statement, store)
        return store

    def _still_running(self) -> Value:
        return values.negation(
            reduce(values.either, (own[-1].any for own in (self._returns, *self._breaks) if own), False)
        )

    def _leave(self, exits: Exits, condition: Value, store: Store) -> None:
        exits.append(Exit(condition, store, values.either(exits[-1].any if exits else False, condition)))

    def step(self, statement: Statement, store: Store) -> Store | None:
        evaluator = self.evaluator
        match statement:
            case syntax.Equality():
                return self._assign(statement, store)
            case syntax.Effect():
                evaluator.value(statement.call, store)
                return store
            case syntax.If():
                then, otherwise = (
                    partial(self.block, body, store) for body in (statement.then, statement.otherwise)
                )
                merged: Store | None = evaluator.branch(
                    evaluator.value(statement.condition, store), then, otherwise, self._merged
                )
                return merged
            case syntax.For() | syntax.While():
                return self._loop(statement, store)
            case syntax.Leave() if statement.keyword == "return" or self._breaks:
                exits = self._returns if statement.keyword == "return" else self._breaks[-1]
                self._leave(exits, evaluator.reached, store)
                return None
        raise ValueError("this statement cannot stand here")

    def _loop(self, loop: syntax.For | syntax.While, start: Store) -> Store | None:
        breaks: Exits = []
        self._breaks.append(breaks)
        self.evaluator.ledgers.append(breaks)
        try:
            return self._joined(
                breaks, self._for(loop, start) if isinstance(loop, syntax.For) else self._while(loop, start)
            )
        finally:
            self._breaks.pop()
            self.evaluator.ledgers.pop()

    def _for(self, loop: syntax.For, start: Store) -> Store | None:
        store: Store | None = start
        for item in self.evaluator.value(loop.values, start):
            if store is not None:
                store = self.block(loop.body, store | {loop.iterator: item})
        return store

    def _while(self, loop: syntax.While, start: Store) -> Store | None:
        evaluator, breaks = self.evaluator, self._breaks[-1]
        store: Store | None = start
        counters: list[float] = []
        for rounds in range(MOST_ROUNDS):
            if store is None:
                return None
            with evaluator.only_if(self._still_running()), evaluator.events("noEvent"):
                condition = evaluator.value(loop.condition, store)
                most = self._most_rounds(loop.condition, store) if is_symbolic(condition) else math.inf
                if most is None and (known := evaluator.frozen(condition)) is not None:
                    condition = known
                if not is_symbolic(condition) and not condition:
                    return store
                if is_symbolic(condition) and most is not None and rounds > most:
                    evaluator.note(
                        condition, f"this loop has not ended after {rounds} rounds", Level.ERROR, loop.place
                    )
                    return store
                if is_symbolic(condition):
                    self._leave(breaks, values.both(evaluator.reached, values.negation(condition)), store)
            # With no counter that is known now, one round is like the next, and none will be seen to be the last.
            counters, before = [value for value in store.values() if isinstance(value, int | float)], counters
            is_endless = (
                is_symbolic(condition) and most is None and rounds > 2 and repr(counters) == repr(before)
            )
            if is_endless or max(len(breaks), len(self._returns)) > MOST_OPEN_ROUNDS:
                what = "a loop whose end depends on a variable"
                raise loop.place.unsupported(
                    what, f"Give it a fixed greatest count, of up to {MOST_OPEN_ROUNDS}."
                )
            with evaluator.events("noEvent"):
                store = self.block(loop.body, store)
        raise ValueError(f"this loop has not ended after {MOST_ROUNDS} rounds")

    def _most_rounds(self, condition: Expression, store: Store) -> float | None:
        """Infinite if a part that is known now will end the loop, as in `i < 20 and not found`. None if nothing will.

        If `i` is a variable, it is taken to count up from no less than 0, and the run checks that.
        """
        name = condition.name if isinstance(condition, syntax.Builtin) else ""
        if isinstance(condition, syntax.Builtin) and name == "and":
            bounds = (self._most_rounds(part, store) for part in condition.arguments)
            return max((bound for bound in bounds if bound is not None), default=None)
        with self.evaluator.events("smooth"):
            if not is_symbolic(self.evaluator.value(condition, store)):
                return math.inf
            if isinstance(condition, syntax.Builtin) and name in ("<", "<="):
                counter, limit = condition.arguments[0], self.evaluator.value(condition.arguments[1], store)
                if (
                    isinstance(counter, syntax.Name)
                    and counter.name in self._whole
                    and not is_symbolic(limit)
                ):
                    return float(limit)
        return None

    def _merged(self, condition: Value, taken: Store | None, other: Store | None) -> Store | None:
        if taken is None or other is None:
            return other if taken is None else taken
        return {name: self._either(condition, taken[name], other[name]) for name in taken if name in other}

    def _either(self, condition: Value, taken: Value, other: Value) -> Value:
        """A text that depends on a variable can only end up in a message, where it is left out."""
        is_text = isinstance(taken, str | tuple) and taken is not other
        if is_text and is_symbolic(condition) and self.evaluator.frozen(condition) is None:
            return (values.UNKNOWN_TEXT,)
        return values.select(condition, taken, other)

    def _joined(self, exits: Exits, last: Store | None) -> Store | None:
        for condition, store, _ in reversed(exits):
            last = self._merged(condition, store, last)
        return last

    def _assign(self, statement: syntax.Equality, before: Store) -> Store:
        store = dict(before)
        for target, result in results_of(self.evaluator, statement, before):
            self._store(target, result, store)
        return store

    def _store(self, target: Expression, value: Value, store: Store) -> None:
        evaluator = self.evaluator
        match target:
            case syntax.Name() if target.name in store:
                sizes = values.shape(store[target.name]), values.shape(value)
                if len(sizes[0]) != len(sizes[1]) and 0 not in sizes[1]:
                    raise ValueError(f"the sizes {list(sizes[0])} and {list(sizes[1])} do not match")
                store[target.name] = value
            case syntax.Field():
                self._store(target.base, {**evaluator.value(target.base, store), target.field: value}, store)
            case syntax.Index():
                whole, subscripts = (
                    evaluator.value(target.base, store),
                    evaluator.subscripts(target.subscripts, store),
                )
                evaluator.element(
                    whole, subscripts, target.place
                )  # which notes a subscript that is out of range
                self._store(target.base, self._replaced(whole, subscripts, value), store)
            case syntax.Record():
                for name, field in target.fields:
                    if syntax.names_in(field) & store.keys():
                        self._store(field, values.field(value, name), store)
            case syntax.Builtin(name="{}"):
                for item, part in zip(target.arguments, value, strict=True):
                    self._store(item, part, store)
            case _:
                evaluator.value(target, store)
                raise ValueError("this cannot be assigned to")

    def _replaced(self, array: Value, subscripts: Sequence[Value], part: Value) -> Value:
        for axis, subscript in enumerate(subscripts):
            if is_symbolic(subscript) and self.evaluator.frozen(subscript) is None:
                for i in range(1, array.shape[axis] + 1):
                    changed = self._replaced(array, [*subscripts[:axis], i, *subscripts[axis + 1 :]], part)
                    array = values.select(subscript == i, changed, array)
                return array
        try:
            index, sizes = self.evaluator.positions(array, subscripts)
        except IndexError:
            return array
        if values.shape(part) != sizes and (0 not in sizes or values.scalars(part)):
            raise ValueError(f"the sizes {list(sizes)} and {list(values.shape(part))} do not match")
        changed = array.copy()
        changed[index] = values.shaped(values.scalars(part), array[index].shape)
        return changed


def results_of(
    evaluator: Evaluator, equality: syntax.Equality, store: Mapping[str, Value]
) -> list[tuple[Expression, Value]]:
    """Each target on the left, with its value. There are several in `(a, , c) = f(x)`."""
    left, right = equality.left, equality.right
    if not isinstance(left, syntax.Builtin) or left.name != "(,)":
        return [(left, evaluator.value(right, store))]
    results = (
        evaluator.outputs(right, store) if isinstance(right, syntax.Call) else [evaluator.value(right, store)]
    )
    if len(results) < len(left.arguments):
        raise ValueError(f"there are {len(left.arguments)} places on the left for {len(results)} outputs")
    pairs = zip(left.arguments, results, strict=False)
    return [pair for pair in pairs if not (isinstance(pair[0], syntax.Builtin) and pair[0].name == "(,)")]
