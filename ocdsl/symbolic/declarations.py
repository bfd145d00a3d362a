"""A param or an unknown of the builder. It can gain parts and a domain after its first mention."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ocdsl.errors import UsageError
from ocdsl.language.writing.printing import format_value, format_vector


@dataclass
class DeclaredText:
    """All that it holds of expressions is their text."""

    keyword: str
    name: str
    parts: list[str] = field(default_factory=list)
    """The names of its scalars."""
    _entries: list[Any] = field(default_factory=list)
    """For a param that is declared part by part: the values, or rows of them."""
    _bounds: list[tuple[str, str] | None] = field(default_factory=list)
    _sets: dict[str, str] = field(default_factory=dict)
    _whole: set[str] = field(default_factory=set)

    def add_value(self, index: tuple[int, ...], value: str) -> None:
        rows = self._entries
        is_matrix = len(index) == 2 and all(isinstance(row, list) for row in rows[:1])
        if is_matrix and index == (len(rows), 0):
            rows.append([value])
        elif is_matrix and rows and index == (len(rows) - 1, len(rows[-1])):
            rows[-1].append(value)
        elif index == (len(rows),) and not any(isinstance(row, list) for row in rows[:1]):
            rows.append(value)
        else:
            raise self._out_of_order()

    def add_unknowns(self, names: list[str], bounds: tuple[str, str] | None) -> None:
        if names[0] not in (self.name, f"{self.name}[{len(self.parts)}]"):
            raise self._out_of_order()
        self.parts += names
        self._bounds.append(bounds)

    def restrict(self, part: str, members: str | None) -> bool:
        """Keep a part to a set, or without one to whole numbers. False if it already has another set."""
        if members is None:
            self._whole.add(part)
        return members is None or self._sets.setdefault(part, members) == members

    def _out_of_order(self) -> UsageError:
        return UsageError(f"the parts of {self.name!r} must be declared in order, from 0")

    def __str__(self) -> str:
        if self._entries:
            return f"param {self.name} = {format_value(self._entries, str)}"
        is_whole, sets = len(self._whole) == len(self.parts), self._sets
        line = f"{'integer ' * is_whole}{self.keyword} {self.name}"
        line += "" if self.parts == [self.name] else f"[{len(self.parts)}]"
        if any(self._bounds):
            sides = zip(*(pair or ("-inf", "inf") for pair in self._bounds), strict=True)
            lower, upper = (side[0] if len(set(side)) == 1 else format_vector(list(side)) for side in sides)
            line += f" in [{lower}, {upper}]"
        elif len(sets) == len(self.parts) and len(set(sets.values())) == 1:
            line, sets = f"{line} in {sets[self.parts[0]]}", {}
        # A declaration says the same of all its parts, so what differs among them is left to constraints.
        rest = [f"{part} in {members}" for part, members in sets.items()]
        rest += [f"{part} = floor({part})" for part in self.parts if part in self._whole and not is_whole]
        return "\n".join([line, *rest])
