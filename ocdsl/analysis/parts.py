"""The parts of a structure: its unknowns, its statements and its jumps at given times."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ocdsl.analysis.grid import Array
from ocdsl.analysis.intervals import Interval
from ocdsl.errors import Span


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The states, the controls or the variables. Bounds include what simple constraints imply."""

    names: tuple[str, ...]
    spans: tuple[Span, ...]
    guesses: tuple[int | None, ...]
    lower: Array
    upper: Array
    lower_spans: tuple[Span, ...]
    upper_spans: tuple[Span, ...]
    is_whole: tuple[bool, ...]
    sets: tuple[tuple[float, ...] | None, ...]

    def __len__(self) -> int:
        return len(self.names)

    def within(self, index: int, low: float, high: float, span: Span) -> Unknowns:
        """With tighter bounds on one of them, from the constraint at `span`."""

        def spans(old: tuple[Span, ...], is_tighter: bool) -> tuple[Span, ...]:
            return (*old[:index], span, *old[index + 1 :]) if is_tighter else old

        is_it = np.arange(len(self)) == index
        return replace(
            self,
            lower=np.where(is_it, low, self.lower),
            upper=np.where(is_it, high, self.upper),
            lower_spans=spans(self.lower_spans, low > self.lower[index]),
            upper_spans=spans(self.upper_spans, high < self.upper[index]),
        )

    def with_another(self, span: Span, bounds: Interval, is_whole: bool) -> Unknowns:
        """One more, which the model does not name."""
        added = (f"#{len(self)}", span, None, bounds[0], bounds[1], span, span, is_whole, None)
        pairs = zip((getattr(self, field.name) for field in fields(self)), added, strict=True)
        return Unknowns(*(np.append(old, new) if isinstance(old, np.ndarray) else (*old, new) for old, new in pairs))  # type: ignore[arg-type]

    @cached_property
    def discrete(self) -> list[int]:
        return [index for index, pair in enumerate(zip(self.is_whole, self.sets, strict=True)) if any(pair)]

    def allowed(self, index: int) -> Array | None:
        """The members of a discrete one's set that its bounds leave; None for all whole numbers in them."""
        members = np.array(self.sets[index] or ())
        return members[(self.lower[index] <= members) & (members <= self.upper[index])] if len(members) else None

    def nearest(self, index: int, values: Any) -> Any:
        """The nearest values that a discrete one can take."""
        members = self.sets[index]
        if members is None:
            return np.round(values) + 0.0
        return np.array(members)[np.abs(np.subtract.outer(values, members)).argmin(axis=-1)]

    def snapped(self, values: Array) -> Array:
        snapped = values.copy()
        for index in self.discrete:
            snapped[..., index] = self.nearest(index, values[..., index])
        return snapped

    def clip(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper)


@dataclass(frozen=True)
class Written:
    """A node, and the text that it came from."""

    node: int
    span: Span


@dataclass(frozen=True)
class Jump:
    """A jump as the user wrote it."""

    node: int
    switch: int
    """The part of it that jumps: the floor in a ceil, a round or a mod, and otherwise the node itself."""
    span: Span
    argument: int | None
    """What a floor, ceil, round, sign or mod is taken of."""
    touches: tuple[int, ...]
    """The samples, variables and integrals in it."""
