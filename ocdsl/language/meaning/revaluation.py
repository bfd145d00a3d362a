"""New values of params and data, without compiling again. Whatever is not plainly safe is left to the compiler."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ocdsl.language.meaning.graph import CONDITIONS, Node, ScalarGraph
from ocdsl.language.meaning.values import Constants, Pair, Value, parts, shape_of
from ocdsl.language.reading.data.arrays import as_numbers
from ocdsl.language.reading.data.error import DataError
from ocdsl.language.terms import Term


class Revaluation:
    def __init__(self, graph: ScalarGraph, settable: Mapping[str, Value]) -> None:
        self._graph, self._settable = graph, settable

    def __call__(self, params: Mapping[str, Any]) -> dict[Term, Any] | None:
        """The new number or table of each leaf that changes. None if the model's form could change, or is wrong."""
        new: dict[Any, Any] = {}
        if not all(self._set(name, value, new) for name, value in params.items()):
            return None
        try:
            with np.errstate(all="ignore"):
                for constant in self._graph.derived:
                    self._follow(constant, new)
        except (ArithmeticError, _Unsafe):
            return None
        leaves = {node: value for node, value in new.items() if isinstance(node, Node) and not node.args}
        changed = {node.expr: value for node, value in leaves.items()}
        # Equal tables are one term, and must stay equal.
        tables = (node for node in self._graph.derived if isinstance(node, Node) and node.op == "table")
        return changed if all(changed.get(node.expr) == new.get(node) for node in tables) else None

    def _set(self, name: str, given: Any, new: dict[Any, Any]) -> bool:
        old: Any = self._settable.get(name)
        if old is None or isinstance(given, str):
            return False
        old = parts(old) if isinstance(old, Pair) else old
        try:
            numbers = as_numbers(given)
            if numbers.shape != shape_of(old):
                return False
            for constant, value in (
                [(old, numbers)] if isinstance(old, Constants) else zip(parts(old), numbers.flat, strict=True)
            ):
                _change(constant, value, new)
        except (DataError, _Unsafe):
            return False
        return True

    def _follow(self, constant: Node | Constants, new: dict[Any, Any]) -> None:
        if constant.formula:
            compute, sources = constant.formula
            if any(
                source in new if isinstance(source, Constants) else not new.keys().isdisjoint(parts(source))
                for source in sources
            ):
                _change(constant, compute(*(_numbers(source, new) for source in sources)), new)
        elif isinstance(constant, Node) and not new.keys().isdisjoint(constant.args):
            if constant.op in ("cases", "lookup", "pick"):
                raise _Unsafe
            _change(
                constant, self._graph.fold(constant.op, constant.args, lambda node: new.get(node, node.glance)), new
            )


class _Unsafe(Exception):
    pass


def _numbers(value: Any, new: Mapping[Any, Any]) -> Any:
    if isinstance(value, Constants):
        return new.get(value, value.glance)
    return np.array([new.get(part, part.glance) for part in parts(value)]).reshape(shape_of(value))


def _change(constant: Node | Constants, value: Any, new: dict[Any, Any]) -> None:
    is_table = isinstance(constant, Node) and constant.op == "table"
    if (
        value == constant.expr.value
        if isinstance(constant, Node) and is_table
        else np.array_equal(value, constant.glance)
    ):
        return
    if isinstance(constant, Node) and is_table:
        is_finite = value.is_finite and constant.expr.value.is_finite
    else:
        is_finite = np.isfinite(value).all() and np.isfinite(constant.glance).all()
    if constant.is_consulted or not is_finite or (isinstance(constant, Node) and constant.op in CONDITIONS):
        raise _Unsafe
    new[constant] = value if is_table or isinstance(constant, Constants) else float(value)
