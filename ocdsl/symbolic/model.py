"""A model as SymPy expressions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import sympy
from sympy.core.function import AppliedUndef

from ocdsl.symbolic.operations import At, Total, cases, integral, symbol
from ocdsl.symbolic.values import at_time


@dataclass(frozen=True, repr=False)
class Symbolic:
    """A compiled model as SymPy, in its own names. `Builder(symbolic)` takes it back."""

    time: sympy.Symbol
    horizon: sympy.Symbol | None
    """It is one of `params` if fixed, and one of `variables` if free."""
    states: Mapping[str, sympy.Symbol]
    controls: Mapping[str, sympy.Symbol]
    variables: Mapping[str, sympy.Symbol]
    params: Mapping[str, sympy.Symbol]
    externals: Mapping[str, Any]
    values: Mapping[sympy.Symbol, Any]
    """The number of each param."""
    bounds: Mapping[sympy.Symbol, tuple[Any, Any]]
    """The declared bounds of each unknown. The finite ones are among the constraints too."""
    dynamics: Mapping[sympy.Symbol, Any]
    resets: tuple[tuple[Literal["at", "when"], Any, Mapping[sympy.Symbol, Any]], ...]
    constraints: tuple[Any, ...]
    sense: Literal["minimize", "maximize"]
    objective: Any
    guesses: Mapping[sympy.Symbol, Any]
    steps: int
    quadrature: Literal["scheme", "left"]

    @property
    def running_cost(self) -> Any:
        """The integrand of the part of the objective that is linear in integrals."""
        return self._costs(self.objective)[0]

    @property
    def terminal_cost(self) -> Any:
        """The rest of the objective."""
        return self._costs(self.objective)[1]

    @property
    def costates(self) -> dict[sympy.Symbol, sympy.Symbol]:
        """`p_x` for each state `x`. The prefix gains underscores if the model has such a name itself."""
        taken, prefix = {*self.states, *self.controls, *self.variables, *self.params}, "p_"
        while any(prefix + name in taken for name in self.states):
            prefix += "_"
        return {state: symbol(prefix + name) for name, state in self.states.items()}

    def hamiltonian(self) -> Any:
        """The running cost, plus `p_x * x'` for each state `x`."""
        return sympy.Add(self.running_cost, *(costate * self.dynamics[x] for x, costate in self.costates.items()))

    def at(self, value: Any, time: Any) -> Any:
        """An expression at a time, as it stands in the costs and the constraints."""
        return at_time(value, time, {self.time.name, *self.states, *self.controls})

    def to_dict(self) -> dict[str, Any]:
        """The printed form of each part, as `ocdsl check --symbolic --json` gives it."""
        return {
            "time": self.time.name,
            **{kind: list(getattr(self, kind)) for kind in ("states", "controls", "variables")},
            "params": _shown(self.values),
            "dynamics": _shown(self.dynamics),
            "resets": [{word: _shown(trigger), "changes": _shown(new)} for word, trigger, new in self.resets],
            "constraints": list(map(_shown, self.constraints)),
            "sense": self.sense,
            "running_cost": _shown(self.running_cost),
            "terminal_cost": _shown(self.terminal_cost),
            "hamiltonian": _shown(self.hamiltonian()),
        }

    def _costs(self, cost: Any) -> tuple[Any, Any]:
        if isinstance(cost, integral):
            return self._windowed(*cost.args), sympy.S.Zero
        if cost.is_Add and cost.has(integral):
            running, terminal = zip(*map(self._costs, cost.args), strict=True)
            return sympy.Add(*running), sympy.Add(*terminal)
        if cost.is_Mul and cost.has(integral):
            inner = [factor for factor in cost.args if factor.has(At, Total, AppliedUndef)]
            if len(inner) == 1:
                weight = sympy.Mul(*(factor for factor in cost.args if factor is not inner[0]))
                running, terminal = self._costs(inner[0])
                return weight * running, weight * terminal
        return sympy.S.Zero, cost

    def _windowed(self, integrand: Any, *ends: Any) -> Any:
        if ends in ((), (0, self.horizon)):
            return integrand
        # The ends are constants, or constant shares of a free horizon.
        if (ends[1] - ends[0]).xreplace({self.horizon: sympy.S.One, **self.values}).evalf() < 0:
            return -self._windowed(integrand, *ends[::-1])
        within = sympy.Ge(self.time, ends[0], evaluate=False) & sympy.Lt(self.time, ends[1], evaluate=False)
        return cases(within, integrand, sympy.S.Zero)

    def __repr__(self) -> str:
        shown = self.to_dict()
        shown["params"] = [f"{name} = {value}" for name, value in shown["params"].items()]
        shown["dynamics"] = [f"{name}' = {rate}" for name, rate in shown["dynamics"].items()]
        shown["resets"] = [
            f"{word} {_shown(trigger)}: " + ", ".join(f"{x} := {value}" for x, value in _shown(new).items())
            for word, trigger, new in self.resets
        ]
        lines = []
        for key, part in shown.items():
            gap = f"\n{'':15}" if key in ("dynamics", "resets", "constraints") else ", "
            lines += [f"{key:15}{part if isinstance(part, str) else gap.join(part)}"] * bool(part)
        return "\n".join(lines)


def _shown(part: Any) -> Any:
    if isinstance(part, Mapping):
        return {key.name: _shown(value) for key, value in part.items()}
    # Sorting the terms of a long sum takes time in the square of its length.
    is_long = any(len(expr.args) > 100 for expr in sympy.preorder_traversal(part))
    return sympy.sstr(part, full_prec=False, order="none" if is_long else None)


def limits_of(unknown: sympy.Symbol, lower: Any, upper: Any) -> tuple[Any, Any]:
    """A pair of bounds as constraints."""
    return sympy.Ge(unknown, lower, evaluate=False), sympy.Le(unknown, upper, evaluate=False)
