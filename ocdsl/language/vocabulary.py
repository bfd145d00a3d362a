"""The words of the language, for the compiler's hints and for editors."""

from ocdsl.functions import BUILTINS

STATEMENTS = {
    "param": ("param k = 1/2", "A constant, which --set can override."),
    "horizon": ("horizon T = 10", "The final time. `horizon T in [1, 10]` leaves it free."),
    "steps": ("steps 200", "The number of equal time steps."),
    "state": ("state x, v", "An unknown that follows a differential equation."),
    "control": ("control u in [0, 1]", "An unknown that is chosen anew on each step."),
    "variable": ("variable m in [1, 5]", "An unknown that is the same at all times."),
    "let": ("let r = sqrt(x^2 + y^2)", "Names a number, vector, region, condition or function."),
    "external": ("external score", "A function that Python supplies."),
    "guess": ("guess u = 0.1", "Where the search starts."),
    "quadrature": ("quadrature left", "The rule for integrals: `left` or `scheme`."),
    "minimize": ("minimize integral(u^2)", "The objective, to be made least."),
    "maximize": ("maximize x(T)", "The objective, to be made greatest."),
}
"""Each statement's keyword, with an example and its meaning."""

SPELLINGS = {"minimise": "minimize", "maximise": "maximize"}

OPERATOR_WORDS = ("in", "and", "or", "not", "else")

FORMS = {
    "integral": "integral(f): the integral of f over the whole horizon.",
    "cases": "cases(condition: value, ..., else: value): the value of the first true condition.",
    "box": "box(lower_corner, upper_corner): a closed box.",
    "ball": "ball(centre, radius): a closed Euclidean ball.",
    "polygon": "polygon(p1, p2, p3, ...): a closed simple polygon with constant vertices.",
}
"""What is written like a function but is no row of `BUILTINS`."""

FUNCTIONS = {name: row.summary for name, row in BUILTINS.items()} | FORMS

CONSTANTS = {"pi": "3.14159...", "inf": "Infinity: an absent bound, or the cost of a forbidden case."}

TIME = "t"


def statement_keyword(word: str) -> str | None:
    """The keyword that `word` spells, in any case."""
    keyword = SPELLINGS.get(word.lower(), word.lower())
    return keyword if keyword in STATEMENTS else None


def builtin_name(word: str) -> str | None:
    """The built-in function or constant that `word` spells, in any case."""
    name = {"π": "pi", "∞": "inf"}.get(word, word.lower())
    return name if name in FUNCTIONS or name in CONSTANTS else None
