"""The operators that mean something only in a running model: der, pre, when, sample, reinit, delay and the like."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import casadi as ca

from plantloop.fmus.exporter import functions, syntax, values
from plantloop.fmus.exporter.conditions import Level, Switch
from plantloop.fmus.exporter.dae import Delay, Flags, Jump, Row
from plantloop.fmus.exporter.expressions import Bound, Scope
from plantloop.fmus.exporter.syntax import Builtin, Expression, FlatModel, Place
from plantloop.fmus.exporter.table_files import TableFiles
from plantloop.fmus.exporter.values import Value, elementwise, gated, is_symbolic
from plantloop.fmus.exporter.variables import Role, Scalar, Variables

_HAIR = 4 * sys.float_info.epsilon  # of the time: instants that only rounding keeps apart are one


def derivative_of(scalar: Scalar, make: Callable[[str, syntax.Declaration, Role], Scalar]) -> Scalar:
    if scalar.derivative is None:
        root, order = scalar, 1
        while root.primitive:
            root, order = root.primitive, order + 1
        name = f"der({root.name}{f',{order}' if order > 1 else ''})"
        scalar.derivative = make(name, replace(scalar.declaration, causality=None), Role.DERIVATIVE)
        scalar.derivative.primitive, scalar.derivative.default = scalar, 0.0
    return scalar.derivative


class Temporal(Variables):
    """`own_rows` and `own_initial_rows` define the hidden variables that these operators need."""

    def __init__(self, flat: FlatModel, files: TableFiles) -> None:
        super().__init__(flat.declarations, flat.place, files)
        self.flat = flat
        names = ("event", "initial()", "terminal()", "homotopy()")
        self.flags = Flags(*(self.hidden(name, "Boolean", Role.MEMORY, flat.place) for name in names))
        self.own_rows: list[Row] = []
        self.own_initial_rows: list[Row] = []
        self.jumps: list[Jump] = []
        self.delays: list[Delay] = []
        self.traces: list[tuple[Scalar, Value]] = []  # see `stillness`
        self.early_pres: list[tuple[Scalar, Place]] = []  # those outside a when, which must be discrete
        self.ledgers += [self.own_rows, self.own_initial_rows, self.jumps, self.delays, self.early_pres]
        self._is_in_when = False

    def temporal(self, node: Builtin, scope: Scope) -> Value:
        name, place = node.name, node.place
        if name == "sample" and len(node.arguments) != 2:
            raise place.unsupported("sample() with a clock")
        if name in (
            "pre",
            "der",
            "reinit",
            "inStream",
            "actualStream",
        ):  # of the variable, whatever has been assigned
            own = {key: value for key, value in scope.items() if key.startswith(syntax.LOCAL)}
            arguments = [self.value(part, scope if i else own) for i, part in enumerate(node.arguments)]
        elif name in ("edge", "change"):
            now, before = self.value(node.arguments[0], scope), self.value(replace(node, name="pre"), scope)
            return (
                values.both(now, values.negation(before))
                if name == "edge"
                else elementwise(lambda a, b: a != b)(now, before)
            )
        else:
            arguments = [self.value(part, scope) for part in node.arguments]
        if name in ("initial", "terminal"):
            return getattr(self.flags, name).symbol
        if name == "terminate":
            return self.note(True, arguments[0], Level.TERMINATE, place)
        operations: dict[str, Callable[..., Value]] = {
            "der": self._der,
            "pre": self._pre,
            "sample": self._sample,
            "delay": self._delay,
            "reinit": self._reinit,
            "homotopy": self._homotopy,
            "semiLinear": self._semi_linear,
            "inStream": self._in_stream,
            "actualStream": self._actual_stream,
        }
        return elementwise(lambda *items: operations[name](place, *items))(*arguments)

    def outputs(self, call: syntax.Call, scope: Scope) -> list[Value]:
        results = super().outputs(call, scope)
        function = call.function.function if isinstance(call.function, syntax.Closure) else None
        if isinstance(function, syntax.Function) and function.rate and not scope and self.mode == "events":
            with self.events("smooth"):
                arguments = [self.value(argument, scope) for argument in call.arguments]
            if len(arguments) == function.ignored + 1 and self.scalar_of(arguments[-1]) is self.time:
                return [self._with_given_rate(results[0], function, arguments, call.place)]
        return results

    def _with_given_rate(
        self, value: Value, function: syntax.Function, arguments: list[Value], place: Place
    ) -> Value:
        """A function of time that states its own derivative is how a model says that one signal is another's."""
        if function.rate is None or not is_symbolic(value):
            return value
        rate: Bound = self.value(function.rate, {})
        arguments = [*arguments, int(len(arguments) == function.ignored + 1)]
        scalar = self.hidden(f"{function.name}() at {place}", "Real", Role.ALGEBRAIC, place)
        given = functions.call(self, rate, arguments, {}, place)[0]
        scalar.given_rate = self._with_given_rate(given, rate.function, arguments, place)
        self.own_rows.append(Row(scalar.symbol, value, place))
        return scalar.symbol

    def switch(self, switch: Switch, margins: Callable[[Value], tuple[Value, ...]]) -> Value:
        if not switch.is_event or switch.is_optional or not self._moves(switch.indicator):
            return super().switch(switch, margins)
        held = self.hidden(f"the condition at {switch.place}", "Integer", Role.MEMORY, switch.place)
        self.switches.append(replace(switch, held=held.symbol, margins=margins(held.symbol)))
        return held.symbol

    def _moves(self, value: Value) -> bool:
        return any(scalar.is_continuous for scalar in self.scalars_in(value))

    def _der(self, place: Place, value: Value) -> Value:
        moving = [scalar for scalar in self.scalars_in(value) if scalar.is_continuous]
        if (plain := self.scalar_of(value)) and not plain.is_real:
            raise ValueError(f"{plain.name} is not Real, so it has no derivative")
        for scalar in moving:
            if scalar.role is Role.INPUT:
                raise place.error(
                    f"der() of an input, here {scalar.name}, is not known. Filter the input through a state."
                )
        rates = [1 if scalar is self.time else derivative_of(scalar, self.new).symbol for scalar in moving]
        if plain or not moving:
            return rates[0] if moving else 0
        return ca.jtimes(value, ca.vertcat(*(scalar.symbol for scalar in moving)), ca.SX(ca.vertcat(*rates)))

    def pre_of(self, scalar: Scalar) -> Value:
        if scalar.pre is None:
            scalar.pre = self.hidden(
                f"pre({scalar.name})", scalar.declaration.type, Role.PRE, scalar.declaration.place
            )
        return scalar.pre.symbol

    def _pre(self, place: Place, value: Value) -> Value:
        if all(scalar.is_parameter for scalar in self.scalars_in(value)):
            return value
        if (scalar := self.scalar_of(value)) is None or scalar.role in (Role.PRE, Role.MEMORY):
            raise ValueError("pre(), edge() and change() take a variable, not an expression")
        if not self._is_in_when:
            self.early_pres.append((scalar, place))
        return self.pre_of(scalar)

    def activations(self, clause: syntax.When, store: Scope) -> Iterator[tuple[Value, syntax.Body]]:
        """An `elsewhen` acts only if none before it does."""
        every = [self._activation(condition, store, clause.place) for condition, _ in clause.branches]
        for i, (_, body) in enumerate(clause.branches):
            is_active = every[i]
            for earlier in every[:i]:
                is_active = values.gated(is_active, ca.logic_not(earlier))
            yield is_active, body

    def _activation(self, condition: Expression, scope: Scope, place: Place) -> Value:
        """Whether a when-clause acts: its condition, or one in a vector of them, has just become true."""
        if self._is_in_when:
            raise place.error("a when-clause cannot stand inside another")
        rises: Value = False
        for value in values.scalars(self.value(condition, scope)):
            if is_symbolic(value):
                now = self.hidden(f"the condition of the when at {place}", "Boolean", Role.ALGEBRAIC, place)
                self.own_rows.append(Row(now.symbol, value, place))
                rises = values.either(rises, ca.logic_and(now.symbol, ca.logic_not(self.pre_of(now))))
        return ca.if_else(
            self.flags.initial.symbol, _is_initial(condition), gated(self.flags.event.symbol, rises)
        )

    @contextmanager
    def inside_when(self, is_active: Value) -> Iterator[None]:
        outer = self.reached
        self._is_in_when, self.reached = True, gated(is_active, outer)
        try:
            with self.events("smooth"):
                yield
        finally:
            self._is_in_when, self.reached = False, outer

    def _has_come(self, time: Value, moment: Value, place: Place) -> Value:
        value = time + _HAIR * ca.fabs(self.time.symbol) >= moment
        switch = Switch(time - moment, value, True, True, place)
        return self.switch(switch, lambda held: ((2 * held - 1) * (time - moment),))

    def _sample(self, place: Place, start: Value, interval: Value) -> Value:
        if not all(scalar.is_parameter for part in (start, interval) for scalar in self.scalars_in(part)):
            raise ValueError("the start and the interval of sample() must be parameters")
        with self.events("smooth"):
            self.note(
                values.negation(interval > 0), "the interval of sample() must be positive", Level.ERROR, place
            )
        count = self.hidden(f"the count of sample() at {place}", "Integer", Role.ALGEBRAIC, place)
        before, time = self.pre_of(count), self.time.symbol
        moment = ca.if_else(
            interval > 0, start + before * interval, ca.inf
        )  # from a count, so that nothing drifts
        tick = gated(ca.logic_not(self.flags.initial.symbol), self._has_come(time, moment, place))
        tick = gated(self.flags.event.symbol, tick)
        self.own_rows.append(Row(count.symbol, before + tick, place))
        self.own_initial_rows.append(
            Row(before, ca.fmax(ca.ceil((time - start) / interval - 1e-9), 0), place)
        )
        return tick

    def _reinit(self, place: Place, target: Value, value: Value) -> None:
        state = self.scalar_of(target)
        if (
            not self._is_in_when
            or state is None
            or not state.is_continuous
            or state.role is not Role.ALGEBRAIC
        ):
            raise ValueError("reinit() takes a state and its new value, inside a when-clause")
        self.jumps.append(Jump(state, self.reached, value, place))

    def _delay(self, place: Place, signal: Value, delay: Value, longest: Value = None) -> Value:
        if not is_symbolic(signal) or (self.number(delay) == 0 and self.frozen(delay) == 0):
            return signal
        longest = delay if longest is None else longest
        if not all(scalar.is_parameter for scalar in self.scalars_in(longest)):
            raise ValueError("a delay that varies needs its greatest value as a third argument")
        message = ("the delay is ", ca.SX(delay), ", outside 0 to ", ca.SX(longest))
        self.note(values.either(delay < 0, delay > longest), message, Level.ERROR, place)
        memory = tuple(self.hidden(f"the delay at {place}", "Real", Role.MEMORY, place) for _ in range(5))
        value, slope, looked_up, last_jump, next_jump = (scalar.symbol for scalar in memory)
        time, plain = self.time.symbol - delay, self.scalar_of(signal)
        for jump in (next_jump, last_jump) if self._moves(delay) else (next_jump,):
            self._has_come(time, jump, place)  # only for the event
        self.delays.append(Delay(signal, time, longest, plain, memory, place))
        return ca.if_else(self.flags.initial.symbol, signal, value + slope * (time - looked_up))

    def _homotopy(self, place: Place, actual: Value, simplified: Value) -> Value:
        share = self.flags.homotopy.symbol
        return ca.if_else(share < 1, share * actual + (1 - share) * simplified, actual)

    def _semi_linear(self, place: Place, flow: Value, above: Value, below: Value) -> Value:
        if self._moves(flow) and (self._moves(above) or self._moves(below)):
            self.traces.append((trace := self.hidden("a trace of flow", "Real", Role.MEMORY, place), flow))
            flow = flow + ca.if_else(flow == 0, trace.symbol, 0)
        return values.semi_linear(flow, above, below)

    def _stream(self, value: Value) -> tuple[Expression, Expression]:
        scalar = self.scalar_of(value)
        if scalar is None or scalar.name not in self.flat.streams:
            raise ValueError("inStream() and actualStream() take a stream variable")
        return self.flat.streams[scalar.name]

    def _in_stream(self, place: Place, value: Value) -> Value:
        return self.value(self._stream(value)[0], {})

    def _actual_stream(self, place: Place, value: Value) -> Value:
        """Its product with the flow is continuous, so its switch is not located."""
        return values.select(self.value(self._stream(value)[1], {}) > 0, self._in_stream(place, value), value)


def _is_initial(condition: Expression) -> bool:
    """A when-clause acts at the start only if it says so."""
    if not isinstance(condition, Builtin):
        return False
    return condition.name == "initial" or (
        condition.name in ("{}", "or") and any(map(_is_initial, condition.arguments))
    )
