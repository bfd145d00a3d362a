"""What the author of an unknown name may have meant."""

import difflib
import unicodedata
from collections.abc import Collection, Iterable
from itertools import islice

from ocdsl.language.reading.syntax_errors import CASES_HINT
from ocdsl.language.vocabulary import CONSTANTS, FUNCTIONS, TIME

DERIVATIVE_HINT = "A derivative is written with a prime: x' = v."
_MOST_COMPARED = 2_000
_HINTS = {
    word: hint
    for words, hint in {
        "ln": "The natural logarithm is `log`.",
        "log10 log2": "Write log(x) / log(10), or another base.",
        "e": "Write exp(x) for a power of e, or exp(1) for e.",
        "pow power": "A power is written a^b.",
        "if ifelse if_else piecewise where heaviside step": CASES_HINT,
        "der diff dt ddt": DERIVATIVE_HINT,
        "int integrate": "Did you mean `integral`, or `floor`?",
        "sgn": "Did you mean `sign`?",
        "ceiling": "Did you mean `ceil`?",
        "hypot": "Did you mean `norm`?",
        "circle disk disc sphere": "Did you mean `ball`?",
        "rect rectangle": "Did you mean `box`?",
        "infinity infty oo": "Did you mean `inf`?",
        "true false": "A condition is a comparison, such as k > 0.",
    }.items()
    for word in words.split()
}


def closest(word: str, known: Iterable[str]) -> str | None:
    """The known name that is most like `word`, if any is like it at all."""
    folded = {_folded(name): name for name in reversed(list(known))}
    matches = difflib.get_close_matches(_folded(word), folded, 1, 0.65)
    return folded[matches[0]] if matches else None


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name[:40]).casefold()


def as_derivative(word: str, states: Collection[str]) -> str | None:
    """The state whose derivative `word` spells in another notation: ẋ, dx, xdot or x_dot."""
    undotted = unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).replace("\u0307", ""))
    stems = undotted, word.removeprefix("d"), word.removesuffix("dot"), word.removesuffix("_dot")
    return next((stem for stem in stems if stem in states), None)


def suggest(word: str, declared: Collection[str], is_called: bool, has_horizon: bool) -> str:
    if not has_horizon and word in (TIME, "T"):
        return "Time needs a horizon, as in `horizon T = 10`."
    if word.lower() in _HINTS and not any(_folded(name) == _folded(word) for name in declared):
        return _HINTS[word.lower()]
    if len(word) == 2 and all(letter in declared for letter in word) and not is_called:
        return f"Did you mean `{word[0]} * {word[1]}`?"
    if meant := closest(word, [*islice(declared, _MOST_COMPARED), *(FUNCTIONS if is_called else CONSTANTS)]):
        return f"Did you mean `{meant}`?"
    if is_called:
        return "Declare it as a `state`, or define a function with `let` or `external`."
    return "Declare it with `param`, `state`, `control`, `variable` or `let`."
