"""The SymPy functions that a model's expressions are made of, beside Add, Mul, Pow and the smooth ones.

The front end builds them with `evaluate=False`, so that an expression stays as it was written. `subs` or
`doit` turns each into standard SymPy.
"""

from collections.abc import Callable
from typing import Any

import sympy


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
        "integral": lambda *_: None,
        # external(symbol that names the function, scalar arguments...)
        "external": lambda *_: None,
    }.items()
}
