from collections.abc import Container

from plantloop.errors import InputError
from plantloop.harness.engine.context import Context, Waveform
from plantloop.harness.engine.evaluation import series
from plantloop.harness.formats.expressions import Formula, Node
from plantloop.harness.formats.spec import Text
from plantloop.harness.signals.base import SignalSpec
from plantloop.linear import Floats


class Derived(SignalSpec):
    expression: Formula
    """Arithmetic on other signals, such as "target - level"."""
    unit: Text | None = None

    def tree(self, known: Container[str]) -> Node:
        return self.expression.tree(known)

    def build(self, name: str, context: Context) -> Waveform:
        """Only of the time and of signals that are known ahead. Any other is a stage of the loop."""
        tree = self.tree(context.signals)
        if late := [name for name in tree.signals if name not in ("time", *context.signals)]:
            raise InputError(
                f'here an expression can use only the time and signals above it, not "{late[0]}"'
            )
        sources = {name: context.signals[name] for name in tree.signals if name != "time"}

        def waveform(times: Floats) -> Floats:
            values = {name: source(times) if callable(source) else source for name, source in sources.items()}
            return series(tree, values | {"time": times}, len(times))

        return waveform
