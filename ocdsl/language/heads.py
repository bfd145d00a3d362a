"""The SymPy functions that a model's expressions are made of, beside Add, Mul, Pow and the smooth ones.

The front end builds them with `evaluate=False`, so that an expression stays as it was written. `subs` or
`doit` turns each into standard SymPy.
"""

from collections.abc import Callable
from typing import Any

import sympy


class Given(sympy.AtomicExpr):
    """A constant that the text does not spell out: a number from data or from a matrix, or a look-up's table."""

    __slots__ = ("name", "value")
    is_commutative = True

    def __new__(cls, *_: Any) -> "Given":
        return super().__new__(cls)

    def __init__(self, name: str, value: Any) -> None:
        self.name, self.value = name, value

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.name, self.value

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.name, self.value

    def _sympystr(self, _: Any) -> str:
        return self.name


def _head(name: str, meaning: Callable[..., Any]) -> Any:
    return type(name, (sympy.Function,), {"eval": classmethod(lambda _, *args: meaning(*args))})


def _piecewise(*args: Any) -> Any:
    return sympy.Piecewise(*zip(args[1::2], args[:-1:2], strict=True), (args[-1], True))


HEADS: dict[str, Any] = {
    name: _head(name, meaning)
    for name, meaning in {
        "abs": sympy.Abs,
        "min": sympy.Min,
        "max": sympy.Max,
        "norm": lambda *parts: sympy.sqrt(sympy.Add(*(part**2 for part in parts))),
        "floor": sympy.floor,
        "ceil": sympy.ceiling,
        "round": lambda a: sympy.floor(a + sympy.S.Half),
        "sign": sympy.sign,
        "mod": lambda a, b: a - b * sympy.floor(a / b),
        # cases(condition, value, condition, value, ..., value otherwise)
        "cases": _piecewise,
        "le": sympy.Le,
        "lt": sympy.Lt,
        "eq": sympy.Eq,
        "and": sympy.And,
        "or": sympy.Or,
        "not": sympy.Not,
        # at(state, time), where the time is made of params and the horizon
        "at": lambda *_: None,
        # integral(f) or integral(f, from, to)
        "integral": lambda *_: None,
        "peak": lambda *_: None,
        # rate(control)
        "rate": lambda *_: None,
        # lookup(table, x) or lookup(table, x, y); `pick` is an index into a vector, which is held in a table
        "lookup": lambda *_: None,
        "pick": lambda *_: None,
        # share(time, horizon), which is known before the solve even if the horizon is free
        "share": lambda time, horizon: time / horizon,
        # external(symbol that names the function, scalar arguments...)
        "external": lambda *_: None,
    }.items()
}
