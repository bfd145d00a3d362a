"""The expressions of a model, as they were written. Equal terms are one object, so comparing them costs nothing.

| head | args | value |
| --- | --- | --- |
| `symbol` | | its name |
| `number` | | a Fraction, or a float for pi and infinity |
| `given` | | the name and the value of a constant that the text does not spell out, such as a part of data |
| `table` | | a look-up's `Table` |
| `add`, `mul`, `pow`, a built-in function | operands | |
| `le`, `lt`, `eq`, `and`, `or`, `not` | operands | |
| `cases` | condition, value, ..., value otherwise | |
| `at` | a state, a control or a control's rate; a time | |
| `integral`, `peak` | what it is taken of; for an integral perhaps two times | |
| `at_chosen` | like `at`, for a time that the solver chooses | |
| `switches`, `starts`, `dwell` | a value or a condition on controls | |
| `rate` | a control | |
| `lookup`, `pick` | a table, then its arguments; `pick` is an index into a vector | |
| `share` | a time and the horizon: their ratio, which is known before the solve even if the horizon is free | |
| `external` | the symbol that names the function, then scalars | |

`-a` is mul(-1, a), `a / b` is mul(a, pow(b, -1)) and `sqrt(a)` is pow(a, 1/2).
"""

from __future__ import annotations

import threading
from typing import Any
from weakref import WeakValueDictionary


class Term:
    __slots__ = ("__weakref__", "args", "head", "value")

    def __init__(self, head: str, args: tuple[Term, ...], value: Any) -> None:
        self.head, self.args, self.value = head, args, value

    @property
    def name(self) -> str:
        """Of a symbol, or the kind of a table."""
        return self.value.kind if self.head == "table" else self.value

    def __repr__(self) -> str:
        return f"{self.head}({', '.join(map(repr, self.args))})" if self.args else str(self.value)


_TERMS: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()
_LOCK = threading.Lock()


def term(head: str, args: tuple[Term, ...] = (), value: Any = None) -> Term:
    with _LOCK:
        return _TERMS.setdefault((head, args, value), Term(head, args, value))
