"""The time and the memory that one compilation may take, counted so that every machine refuses the same models."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from ocdsl.language import limits
from ocdsl.language.reading.places import TooMuchWork

PER_PART = 50
"""What it costs to handle one part in Python, in operations on one number in NumPy."""
_STEADY_ROUNDS = 20
Round = TypeVar("Round")


class Budget:
    """Each charge comes before its work where it can, so that the refusal is quick."""

    def __init__(self, characters: int) -> None:
        self._work = limits.WORK + limits.WORK_PER_CHARACTER * characters
        self._allowance = limits.MOST_WORK - self._work
        self._room, self._array_work = limits.ARRAY_TOTAL, limits.ARRAY_WORK

    def allow_for(self, parts: int) -> None:
        """A model that declares more may expand to more."""
        more = max(0, min(limits.WORK_PER_PART * parts, self._allowance))
        self._work, self._allowance = self._work + more, self._allowance - more

    def spend(self, work: int) -> None:
        self._work -= work
        if self._work < 0:
            self.expect(0)

    def expect(self, work: int) -> None:
        """Refuse now if so much is sure to be spent, and cannot be."""
        if work > self._work:
            raise TooMuchWork(
                f"the model expands to too many operations: the limit is {limits.WORK:,}, "
                f"and {limits.WORK_PER_CHARACTER} more for each character "
                f"and {limits.WORK_PER_PART} for each declared part, up to {limits.MOST_WORK:,}",
                hint="Each part of a vector counts, and so does each call of a `let` function.",
            )

    def paced(self, rounds: Sequence[Round]) -> Iterator[Round]:
        """The rounds of a loop. Once each costs the same, the rest are expected to cost at least half as much."""
        cost = steady = 0
        for done, one in enumerate(rounds, 1):
            before = self._work
            yield one
            cost, steady = before - self._work, (steady + 1) * (before - self._work == cost)
            if steady >= _STEADY_ROUNDS:
                self.expect(cost * (len(rounds) - done) // 2)

    def keep(self, numbers: int) -> None:
        self.borrow(numbers)
        self._room -= numbers

    def borrow(self, numbers: int) -> None:
        """For numbers that are needed only for a moment."""
        if numbers > self._room:
            raise TooMuchWork(
                f"the model's constants hold too many numbers: the limit is {limits.ARRAY_TOTAL:,} in all",
                hint="Each step of a calculation on data counts. Use fewer values, or do it in the data file.",
            )

    def go_through(self, numbers: int) -> None:
        self._array_work -= numbers
        if self._array_work < 0:
            raise TooMuchWork(
                f"the model's vectors and matrices take too much work: the limit is {limits.ARRAY_WORK:,} operations",
                hint="Each use of one counts in full. Name what is repeated with `let`, outside any loop.",
            )
