"""The words of the language, for the compiler's hints and for editors."""

from ocdsl.functions import BUILTINS

STATEMENTS = {
    "param": ("param k = 1/2", "A constant, which --set can override."),
    "data": ('data price from "day.csv"', "A constant vector from a column of a file, which --data can replace."),
    "horizon": ("horizon T = 10", "The final time. `horizon T in [1, 10]` leaves it free."),
    "steps": ("steps 200", "The number of equal time steps."),
    "state": ("state x, v", "An unknown that follows a differential equation."),
    "control": ("control u in [0, 1]", "An unknown that is chosen anew on each step."),
    "variable": ("variable m in [1, 5]", "An unknown that is the same at all times."),
    "integer": ("integer control gear in [0, 4]", "Makes a control or a variable a whole number."),
    "at": ("at tau: m := m - dry", "A reset at a given or a chosen time."),
    "when": ("when h <= 0: v := -0.8 * v", "A reset at each instant when a condition becomes true."),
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
LINKING_WORDS = ("for", "from")
"""Keywords only where a name cannot stand."""

FORMS = {
    "integral": "integral(f): the integral of f over the whole horizon. integral(f, a, b): from time a to time b.",
    "peak": "peak(f): the largest value of f along the path.",
    "hold": "hold(values): each value for an equal share of the horizon. hold(x, xs, ys): ys[i] from xs[i] on.",
    "interp": "interp(x, xs, ys): straight lines between points. interp((x, y), (xs, ys), Z): in two dimensions.",
    "spline": "spline(x, xs, ys): the cubic spline through points. spline((x, y), (xs, ys), Z): in two dimensions.",
    "switches": "switches(u): how often a control, or a condition on controls, changes from one step to the next.",
    "starts": "starts(on): how often a control goes from 0 to another value. It is 0 before the horizon.",
    "dwell": "dwell(condition) >= d: each stretch on which a condition on controls holds lasts d or more.",
    "len": "len(v): the number of parts of a vector, or of rows of a matrix.",
    "range": "range(n), range(a, b) or range(a, b, step): whole numbers up to, but without, the end.",
    "linspace": "linspace(a, b, n): n evenly spaced numbers from a to b.",
    "zeros": "zeros(n): a vector of n zeros.",
    "ones": "ones(n): a vector of n ones.",
    "eye": "eye(n): the identity matrix.",
    "diag": "diag(v): the matrix with v on its diagonal. diag(A): the diagonal of a matrix.",
    "transpose": "transpose(A): the matrix with rows and columns swapped.",
    "cases": "cases(condition: value, ..., else: value): the value of the first true condition.",
    "box": "box(lower_corner, upper_corner): a closed box.",
    "ball": "ball(centre, radius): a closed Euclidean ball.",
    "polygon": "polygon(p1, p2, p3, ...): a closed simple polygon with constant vertices.",
}
"""What is written like a function but is no row of `BUILTINS`."""

DECLARABLE_WORDS = {"data", "integer", "at", "when", *FORMS} - {"integral", "cases", "box", "ball", "polygon"}
"""The words that programs may already have declared through the builder, which refuses the others."""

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
