"""SymPy expressions as `.ocp` text, for the builder."""

from collections.abc import Container
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from ocdsl.errors import UsageError
from ocdsl.functions import BUILTINS
from ocdsl.language import limits
from ocdsl.language.writing.printing import format_vector

# How tightly a piece of text binds.
_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(8)
_RENAMED = {"Abs": "abs", "Min": "min", "Max": "max", "ceiling": "ceil", "Mod": "mod"}
_NAMED = {sympy.pi: "pi", sympy.oo: "inf", sympy.E: "exp(1)"}


class Opaque(sympy.Function):
    """A real-valued operation that SymPy carries along and does not simplify."""

    is_real = True


class At(Opaque):
    """At(symbol, time)"""


class Call(Opaque):
    """Call(the Str that names a function, arguments...), where a vector is a Tuple."""


class Rate(Opaque):
    """Rate(symbol)"""


class Index(Opaque):
    """Index(vector, position)"""


class Rows(sympy.Basic):
    """A matrix, as the Tuples of its rows."""


class Members(sympy.Basic):
    """A finite set."""


class Inside(Opaque):
    """Inside(point, region), which is 1 or 0. `Eq(Inside(...), 1)` is a condition that SymPy can combine."""


def to_text(expr: Any, names: Container[str]) -> str:
    """`expr`, whose symbols must all have one of `names`."""
    return _Printer(names).text(expr, _OR)


class _Printer:
    def __init__(self, names: Container[str]) -> None:
        self._names = names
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

    def _call(self, name: str, args: Any) -> tuple[str, int]:
        return f"{name}({', '.join(map(self.text, args))})", _ATOM

    def _print(self, expr: Any) -> tuple[str, int]:
        if isinstance(expr, Rows):
            return f"[{', '.join(map(self.text, expr.args))}]", _ATOM
        if isinstance(expr, Members):
            return f"{{{', '.join(map(self.text, expr.args))}}}", _ATOM
        if isinstance(expr, sympy.Tuple | sympy.MatrixBase):
            return format_vector([self.text(part) for part in expr]), _ATOM
        if isinstance(expr, sympy.Symbol):
            if expr.name not in self._names or isinstance(expr, sympy.Dummy):
                raise UsageError(f"the symbol {expr.name!r} was not declared with this builder")
            return expr.name, _ATOM
        if isinstance(expr, sympy.Number | sympy.NumberSymbol):
            return self._number(expr)
        if isinstance(expr, sympy.Rel | BooleanFunction | BooleanAtom):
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
        if number in _NAMED:
            return _NAMED[number], _ATOM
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
            return self._call(self.text(expr.args[0]), expr.args[1:])
        if isinstance(expr, Rate | Index):
            return self.text(expr.args[0], _ATOM) + (
                "'" if isinstance(expr, Rate) else f"[{self.text(expr.args[1])}]"
            ), _ATOM
        if isinstance(expr, Call):
            return self._call(expr.args[0].name, expr.args[1:])
        if isinstance(expr, sympy.Piecewise):
            *branches, (otherwise, last) = (pair.args for pair in expr.args)
            if last is not sympy.true:
                raise UsageError("a Piecewise must end with (value, True), for when no condition holds")
            cases = [f"{self.text(condition)}: {self.text(value)}" for value, condition in branches]
            return f"cases({', '.join([*cases, f'else: {self.text(otherwise)}'])})", _ATOM
        if isinstance(expr, sympy.Heaviside):
            return self._print(expr.rewrite(sympy.Piecewise, deep=False))
        if isinstance(expr, sympy.cot):  # SymPy turns tan(x + pi/2) into it.
            angle = self.text(expr.args[0])
            return f"cos({angle}) / sin({angle})", _PRODUCT
        name = _RENAMED.get(type(expr).__name__, type(expr).__name__)
        if name not in BUILTINS or isinstance(expr, AppliedUndef):
            raise UsageError(f"the language has nothing for SymPy's {type(expr).__name__}")
        return self._call(name, expr.args)


def _is_divisor(expr: Any) -> bool:
    return isinstance(expr, sympy.Pow) and expr.exp.is_Number and expr.exp.is_negative
