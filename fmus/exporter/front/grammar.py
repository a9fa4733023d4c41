"""The parser of Modelica's expressions, equations and statements."""

from collections.abc import Callable
from typing import TypeVar

from plantloop.fmus.exporter import syntax
from plantloop.fmus.exporter.front.tokens import Tokens, is_name, is_text, unquoted
from plantloop.fmus.exporter.syntax import Body, Builtin, Constant, Expression, Named, Reference, Statement

Item = TypeVar("Item")

_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "<>"), 4),
    **dict.fromkeys(("+", "-", ".+", ".-"), 5),
    **dict.fromkeys(("*", "/", ".*", "./"), 6),
    **dict.fromkeys(("^", ".^"), 7),
}
_NOT, _RELATION, _SUM, _POWER = 3, 4, 5, 7
_BODY_ENDS = {"end", "else", "elseif", "elsewhen", "equation", "algorithm", "public", "protected"}
_BODY_ENDS |= {"external", "annotation", ""}


class Grammar(Tokens):
    def listed(self, item: Callable[[], Item], separator: str = ",") -> tuple[Item, ...]:
        items = [item()]
        while self.accept(separator):
            items.append(item())
        return tuple(items)

    def expression(self) -> Expression:
        place = self.place
        if self.accept("if"):
            return self._choice()
        parts = self.listed(self._operation, ":")
        if len(parts) > 3:
            raise place.error("this is not valid Modelica: a range has at most three parts")
        return parts[0] if len(parts) == 1 else Builtin(":", parts, place)

    def _choice(self) -> Expression:
        place, condition = self.place, self.expression()
        self.expect("then")
        then = self.expression()
        if self.accept("elseif"):
            return syntax.Choice(condition, then, self._choice(), place)
        self.expect("else")
        return syntax.Choice(condition, then, self.expression(), place)

    def _operation(self, above: int = 0) -> Expression:
        """With the operators that bind more tightly than `above`."""
        place = self.place
        if self.accept("not"):
            left: Expression = Builtin("not", (self._operation(_NOT),), place)
        elif sign := self.accept("-", "+", ".-", ".+"):
            left = self._operation(max(above, _SUM))
            left = Builtin("negate", (left,), place) if "-" in sign else left
        else:
            left = self._primary()
        while (binding := _BINDING.get(self.next, 0)) > above:
            left = Builtin(self.take(), (left, self._operation(binding)), place)
            if binding in (_RELATION, _POWER) and _BINDING.get(self.next) == binding:
                raise self.unexpected()
        return left

    def _primary(self) -> Expression:
        token, place = self.next, self.place
        if token.lstrip(".")[:1].isdigit() and token.isascii():
            return Constant(int(self.take()) if token.isdigit() and len(token) < 16 else float(self.take()))
        if is_text(token):
            return Constant(unquoted(self.take()))
        if self.accept("true", "false"):
            return Constant(token == "true")
        if self.accept("end"):
            return Reference((("end", ()),), False, place)
        if self.accept("("):
            return self._bracketed()
        if self.accept("["):
            rows = self.listed(lambda: Builtin("[,]", self.listed(self.expression), place), ";")
            self.expect("]")
            return Builtin("[;]", rows, place)
        if self.accept("{"):
            items, _ = self._arguments("}")
            is_loop = len(items) == 1 and isinstance(items[0], Builtin) and items[0].name == "for"
            return Builtin("array for" if is_loop else "{}", items, place)
        if self.accept("initial", "connect"):
            return self._call(Reference(((token, ()),), True, place))
        if not is_name(token) and token != ".":
            raise self.unexpected("a value")
        reference = self.reference()
        return self._call(reference) if self.next == "(" else reference

    def _call(self, function: Reference) -> Expression:
        self.expect("(")
        return syntax.Call(function, *self._arguments(")"), function.place)

    def _bracketed(self) -> Expression:
        place = self.place
        items = self.listed(
            lambda: Builtin("(,)", (), place) if self.next in (",", ")") else self.expression()
        )
        self.expect(")")
        found = items[0] if len(items) == 1 else Builtin("(,)", items, place)
        while self.next in ("[", "."):
            is_field = self.accept(".")
            found = syntax.Field(found, self.name(), place) if is_field else self._indexed(found)
        return found

    def _indexed(self, base: Expression) -> Expression:
        place = self.place
        return syntax.Index(base, self.subscripts(), place)

    def _arguments(self, closing: str) -> tuple[tuple[Expression, ...], Named]:
        """An argument with iterators is wrapped in the built-in `for`."""
        plain: list[Expression] = []
        named: list[tuple[str, Expression]] = []
        while not self.accept(closing):
            if (plain or named) and not self.accept(","):
                raise self.unexpected(f'"," or "{closing}"')
            place = self.place
            if self.after_next == "=" and closing == ")":
                label = self.name()
                self.expect("=")
                named.append((label, self._argument()))
            elif named:
                raise self.unexpected("a named argument")
            else:
                plain.append(self._argument())
            if plain and self.accept("for"):
                loop = syntax.Comprehension(plain.pop(), self.listed(self._iterator), place)
                plain.append(Builtin("for", (loop,), place))
        return tuple(plain), tuple(named)

    def _argument(self) -> Expression:
        if not self.accept("function"):
            return self.expression()
        function = self.reference()
        self.expect("(")
        return syntax.Closure(function, self._arguments(")")[1], function.place)

    def _iterator(self) -> tuple[str, Expression]:
        place, name = self.place, self.name()
        if self.accept("in"):
            return name, self.expression()
        return name, syntax.Invalid(place.unsupported("a loop with no range", "Give it one with in."), place)

    def reference(self, *, with_subscripts: bool = True) -> Reference:
        place, is_global = self.place, bool(self.accept("."))
        parts = self.listed(lambda: (self.name(), self.subscripts() if with_subscripts else ()), ".")
        return Reference(parts, is_global, place)

    def subscripts(self) -> syntax.Subscripts:
        if not self.accept("["):
            return ()
        found = self.listed(lambda: None if self.accept(":") else self.expression())
        self.expect("]")
        return found

    def description(self) -> str:
        pieces = []
        while is_text(self.next):
            pieces.append(unquoted(self.take()))
            if not self.accept("+"):
                break
        return "".join(pieces)

    def body(self, sign: str) -> Body:
        """`sign` is = for equations, and := for statements."""
        found: list[Statement] = []
        while self.next not in _BODY_ENDS and not self.is_at_initial_section:
            found.append(self._statement(sign))
            self.description()
            if self.accept("annotation"):
                self.expect("(")
                self.listed(self.skip_argument)
                self.expect(")")
            self.expect(";")
        return tuple(found)

    @property
    def is_at_initial_section(self) -> bool:
        return self.next == "initial" and self.after_next in ("equation", "algorithm")

    def _statement(self, sign: str) -> Statement:
        place = self.place
        if sign == ":=" and self.next in ("return", "break"):
            return syntax.Leave(self.take(), place)
        if keyword := self.accept("if", "for", "when", *["while"] * (sign == ":=")):
            found = {"if": self._if, "for": self._for, "when": self._when, "while": self._while}[keyword](
                sign
            )
            self.expect("end", keyword)
            return found
        left = self.expression()
        if isinstance(left, syntax.Call) and self.next not in ("=", ":="):
            return syntax.Effect(left, place)
        self.expect(sign)
        return syntax.Equality(left, self.expression(), place)

    def _branch(self, sign: str, opening: str = "then") -> tuple[Expression, Body]:
        condition = self.expression()
        self.expect(opening)
        return condition, self.body(sign)

    def _if(self, sign: str) -> Statement:
        place, (condition, then) = self.place, self._branch(sign)
        if self.accept("elseif"):
            return syntax.If(condition, then, (self._if(sign),), place)
        return syntax.If(condition, then, self.body(sign) if self.accept("else") else (), place)

    def _when(self, sign: str) -> Statement:
        place = self.place
        return syntax.When(self.listed(lambda: self._branch(sign), "elsewhen"), place)

    def _while(self, sign: str) -> Statement:
        place = self.place
        return syntax.While(*self._branch(sign, "loop"), place)

    def _for(self, sign: str) -> Statement:
        place, iterators = self.place, self.listed(self._iterator)
        self.expect("loop")
        body = self.body(sign)
        for name, values in reversed(iterators):
            body = (syntax.For(name, values, body, place),)
        return body[0]
