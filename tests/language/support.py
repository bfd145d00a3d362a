"""What the tests of the front end share."""

import math
import operator

from ocdsl.errors import Source
from ocdsl.language.meaning.arrays.data import Shelf
from ocdsl.language.meaning.compiler import compile_expression, compile_model
from ocdsl.language.reading.decoding import read_source
from ocdsl.resources import shipped

CART = """\
param k = 2
horizon T = 10
state x, v
control u in [-1, 1]
let X = (x, v)
x' = v
v' = k * u
X(0) = (0, 0)
minimize integral(u^2) - x(T)
"""
SHIPPED = sorted(shipped("models").glob("*.ocp"))

_MEANINGS = {
    "add": lambda *terms: sum(terms),
    "mul": lambda *factors: math.prod(factors),
    "pow": operator.pow,
    "abs": abs,
    "min": min,
    "max": max,
    "norm": math.hypot,
    "round": lambda a: math.floor(a + 0.5),
    "sign": lambda a: (a > 0) - (a < 0),
    "mod": operator.mod,
    "le": operator.le,
    "lt": operator.lt,
    "eq": operator.eq,
    "and": lambda *truths: all(truths),
    "or": lambda *truths: any(truths),
    "not": operator.not_,
    "cases": lambda *a: next((a[i + 1] for i in range(0, len(a) - 1, 2) if a[i]), a[-1]),
}


def compiled_file(path):
    return compile_model(read_source(path), shelf=Shelf(path.parent))


def compiled(text, params=None, steps=None):
    return compile_model(Source("model.ocp", text), params, steps, Shelf(shipped("models")))


def expression(text, model=CART):
    """The scalar expression `text`, in the scope of `model`."""
    (part,), _ = compile_expression(Source("model.ocp", model), None, text)
    return part


def values_of(model):
    return {param.name: param.value for param in model.params}


def shape(expr):
    """An expression as nested text, in the order in which it is stored."""
    if not expr.args:
        return {math.pi: "pi", math.inf: "oo"}.get(expr.value, str(expr))
    return (
        f"{expr.head.title() if expr.head in ('add', 'mul', 'pow') else expr.head}({', '.join(map(shape, expr.args))})"
    )


def evaluate(expr, **symbols):
    """The value of an expression, worked out without the compiler's own arithmetic."""
    if not expr.args:
        return symbols[expr.name] if expr.head == "symbol" else float(expr.value)
    name = expr.head
    return (_MEANINGS.get(name) or getattr(math, name))(*(evaluate(arg, **symbols) for arg in expr.args))
