"""SymPy expressions as `.ocp` text, for the builder."""

from collections.abc import Callable, Container
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from ocdsl.errors import UsageError
from ocdsl.language import limits
from ocdsl.language.vocabulary import TIME
from ocdsl.language.writing.printing import format_value, format_vector
from ocdsl.symbolic.lookups import LOOKUPS, Held, Index, Numbers
from ocdsl.symbolic.operations import NAMES, At, Inside, Members, Rate, Region, Rows

# How tightly a piece of text binds.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)
_NAMES = NAMES | {kind: name for name, kind in LOOKUPS.items()}


class Printer:
    """Writes expressions whose symbols and external functions all have one of `names`."""

    def __init__(self, names: Container[str], name_of: Callable[[Numbers], str | None]) -> None:
        """`name_of` gives the name of an array, or None if it is to be written out."""
        self._names, self._name_of = names, name_of
        self._depth = 0
        self._printed: dict[int, tuple[Any, str, int]] = {}

    def text(self, expr: Any, binding: int = _OR) -> str:
        """In brackets, unless it binds at least as tightly as `binding`."""
        if id(expr) not in self._printed:
            self._depth += 1
            if self._depth > limits.NESTING:
                raise UsageError("the expression is nested too deeply: name its parts with Builder.let")
            self._printed[id(expr)] = expr, *self._print(expr)
            self._depth -= 1
        _, text, own = self._printed[id(expr)]
        if len(text) > limits.FILE_SIZE:
            raise UsageError("the expression is too large: name its repeated parts with Builder.let")
        return text if own >= binding else f"({text})"

    def _word(self, word: str) -> str:
        """A built-in name may be in any case, so it can step aside for a name of the model."""
        return next((form for form in (word, word.upper(), word.title()) if form not in self._names), word)

    def _call(self, name: str, args: Any, is_builtin: bool = True) -> tuple[str, int]:
        return f"{self._word(name) if is_builtin else name}({', '.join(map(self.text, args))})", _ATOM

    def _print(self, expr: Any) -> tuple[str, int]:
        if isinstance(expr, Rows):
            return f"[{', '.join(map(self.text, expr.args))}]", _ATOM
        if isinstance(expr, Members | sympy.FiniteSet):
            return f"{{{', '.join(map(self.text, expr.args))}}}", _ATOM
        if isinstance(expr, sympy.Tuple | sympy.MatrixBase):
            return format_vector([self.text(part) for part in expr]), _ATOM
        if isinstance(expr, Numbers):
            return self._name_of(expr) or format_value(expr.values.tolist()).replace("inf", self._word("inf")), _ATOM
        if isinstance(expr, sympy.Symbol):
            if expr.name not in self._names or isinstance(expr, sympy.Dummy):
                raise UsageError(f"the symbol {expr.name!r} was not declared with this builder")
            return expr.name, _ATOM
        if isinstance(expr, sympy.Number | sympy.NumberSymbol):
            return self._number(expr)
        if isinstance(expr, sympy.Rel | BooleanFunction | BooleanAtom | sympy.Contains):
            return self._condition(expr)
        if isinstance(expr, sympy.Add):
            first, *others = (self.text(term, _SUM) for term in expr.args)
            return first + "".join(f" - {x[1:]}" if x[0] == "-" else f" + {x}" for x in others), _SUM
        if isinstance(expr, sympy.Mul) or _is_divisor(expr):
            return self._product(sympy.Mul.make_args(expr))
        if isinstance(expr, sympy.Pow):
            if expr.exp is sympy.S.Half:
                return self._call("sqrt", [expr.base])
            return f"{self.text(expr.base, _ATOM)}^{self.text(expr.exp, _ATOM)}", _POWER
        return self._function(expr)

    def _number(self, number: Any) -> tuple[str, int]:
        if number is sympy.E:
            return self._call("exp", [sympy.S.One])
        if number in (sympy.pi, sympy.oo):
            return self._word("pi" if number is sympy.pi else "inf"), _ATOM
        if number is sympy.nan:
            raise UsageError("the expression holds NaN")
        if number.is_extended_negative:
            return f"-{self.text(-number)}", _SUM
        if number.is_Rational and max(number.p, number.q) < 10**30:
            return (str(number.p), _ATOM) if number.q == 1 else (f"{number.p}/{number.q}", _PRODUCT)
        return repr(float(number)), _ATOM

    def _product(self, factors: Any) -> tuple[str, int]:
        is_negative, above, below = False, [], []
        for factor in factors:
            if factor.is_Number and factor.is_extended_negative:
                is_negative, factor = not is_negative, -factor
            if factor.is_Rational:
                above.append(sympy.Integer(factor.p))
                below.append(sympy.Integer(factor.q))
            elif _is_divisor(factor):
                below.append(factor.base if factor.exp == -1 else sympy.Pow(factor.base, -factor.exp, evaluate=False))
            else:
                above.append(factor)
        text = " * ".join(self.text(factor, _POWER) for factor in above if factor is not sympy.S.One) or "1"
        text += "".join(f" / {self.text(factor, _POWER)}" for factor in below if factor is not sympy.S.One)
        return (f"-{text}", _SUM) if is_negative else (text, _PRODUCT)

    def _condition(self, expr: Any) -> tuple[str, int]:
        if isinstance(expr, BooleanAtom):
            return "0 = 0" if expr else "0 = 1", _COMPARISON
        if isinstance(expr, sympy.Eq | sympy.Ne) and (inside := [x for x in expr.args if isinstance(x, Inside)]):
            point, region = map(self.text, inside[0].args)
            return f"{point} {'in' if isinstance(expr, sympy.Eq) else 'not in'} {region}", _COMPARISON
        if isinstance(expr, sympy.Contains):
            value, members = expr.args
            if members is sympy.S.Integers:
                return f"{self.text(value, _SUM)} = {self._call('floor', [value])[0]}", _COMPARISON
            return f"{self.text(value, _SUM)} in {self.text(members)}", _COMPARISON
        if isinstance(expr, sympy.Rel):
            sign = "=" if expr.rel_op == "==" else expr.rel_op
            return f"{self.text(expr.lhs, _SUM)} {sign} {self.text(expr.rhs, _SUM)}", _COMPARISON
        if isinstance(expr, sympy.Not):
            return f"not {self.text(expr.args[0], _NOT)}", _NOT
        if isinstance(expr, sympy.And | sympy.Or):
            word, binding = (" and ", _AND) if isinstance(expr, sympy.And) else (" or ", _OR)
            return word.join(self.text(arg, binding) for arg in expr.args), binding
        return self._condition(expr.to_nnf(simplify=False))

    def _function(self, expr: Any) -> tuple[str, int]:
        if isinstance(expr, At):
            return self._call(self.text(expr.args[0], _ATOM), expr.args[1:], is_builtin=False)
        if isinstance(expr, Rate):
            return f"{self.text(expr.args[0], _ATOM)}'", _ATOM
        if isinstance(expr, Index):
            return f"{self.text(expr.args[1], _ATOM)}[{self.text(expr.args[0])}]", _ATOM
        if isinstance(expr, Held):
            held, time = self._call("hold", expr.args[2:])[0], self.text(expr.args[0])
            return held if time == TIME else f"{held}({time})", _ATOM
        if isinstance(expr, Region):
            return self._call(expr.args[0].name, expr.args[1:])
        if isinstance(expr, AppliedUndef) and f"{expr.name}()" in self._names:
            return self._call(expr.name, expr.args, is_builtin=False)
        if isinstance(expr, sympy.Piecewise):
            *branches, (otherwise, last) = (pair.args for pair in expr.args)
            if last is not sympy.true:
                raise UsageError("a Piecewise must end with (value, True), for when no condition holds")
            cases = [f"{self.text(condition)}: {self.text(value)}" for value, condition in branches]
            return f"{self._word('cases')}({', '.join([*cases, f'else: {self.text(otherwise)}'])})", _ATOM
        if isinstance(expr, sympy.Heaviside):
            return self._print(expr.rewrite(sympy.Piecewise, deep=False))
        if isinstance(expr, sympy.cot):  # SymPy turns tan(x + pi/2) into it.
            return " / ".join(self._call(name, expr.args)[0] for name in ("cos", "sin")), _PRODUCT
        if isinstance(expr, AppliedUndef):
            raise UsageError(f"the language has nothing for SymPy's {expr.name}: declare it with Builder.external")
        if type(expr) not in _NAMES:
            raise UsageError(f"the language has nothing for SymPy's {type(expr).__name__}")
        return self._call(_NAMES[type(expr)], expr.args)


def _is_divisor(expr: Any) -> bool:
    return isinstance(expr, sympy.Pow) and expr.exp.is_Number and expr.exp.is_negative
