"""Every kind of mistake that the compiler explains: a wrong model, and words that the explanation must have.

`‸` stands where the message must point. Each model has one mistake, and must get one message.
"""

HEAD = "param k = 2\nhorizon T = 10\nstate x, v in [-9, 9]\ncontrol u\nlet X = (x, v)\n"
DYNAMICS = "x' = v\n"


def adding(lines):
    return f"{HEAD}{DYNAMICS}v' = k * u\n{lines}\nminimize x(T)\n"


def rate(right_side, lines=""):
    return f"{HEAD}{lines}\n{DYNAMICS}v' = {right_side}\nminimize x(T)\n"


def cost(objective, lines=""):
    return f"{HEAD}{lines}\n{DYNAMICS}v' = k * u\nminimize {objective}\n"


def horizon(statement, text=None):
    return (text or adding("")).replace("horizon T = 10", statement)


def free(text):
    return horizon("horizon T in [1, 10]", text)


SYNTAX = [
    (rate("‸(u + 1"), "`(` is never closed"),
    (rate("u + 1‸)"), "closes no bracket"),
    (adding("u in [0, 1‸)"), "does not match the `[` at line 8, column 6"),
    (rate("2‸x"), "A product needs its *"),
    (rate("sin ‸x"), "A function needs brackets"),
    (rate("10 ‸000"), "without spaces"),
    (rate("(u\n   ‸x)"), "end of the line above"),
    (rate("‸0,5 * u"), "decimal comma"),
    (adding("param m = ‸1,5"), "decimal comma"),
    (adding("variable m in ‸[0, 0,25]"), "Decimals take a point"),
    (adding("‸X(0) = (2,25, 4,25)"), "Decimals take a point"),
    (cost("‸if x(T) > 1 then 0 else 1"), "cases(condition: value"),
    (cost("0 ‸if x(T) > 1 else 1"), "cases(condition: value"),
    (cost("‸if(x(T) > 1, 0, 1)"), "cases(condition: value"),
    (rate("u * ‸/ 2"), "a value is missing"),
    (rate("u ‸+"), "something is missing after `+`"),
    (rate("u ‸// per second"), "A comment starts with #"),
    (rate("u ‸% 2"), "mod(a, b)"),
    (rate("‸|u|"), "abs(x)"),
    (rate("‸√u"), "U+221A SQUARE ROOT"),
    (rate("u‸\x1b"), "this character (U+001B)"),
    (adding("x(0) = 0‸; v(0) = 0"), "a line of its own"),
    (adding("x(0) = 0‸, v(0) = 0"), "a line of its own"),
    (adding("x(T) ‸=< 1"), "Write <="),
    (adding("‸subject to x(T) <= 1"), "needs no keyword"),
    (adding("‸parm m = 1\nx(T) <= m"), "Did you mean `param`?"),
    (adding("‸var m"), "Did you mean `variable`?"),
    (adding("variable m ‸>= 0"), "variable m in [0, inf]"),
    (adding("variable m ‸n"), "a comma is missing"),
    (adding("param m ‸in [0, 1]"), "is a `variable`"),
    (adding("param ‸A[2] = (1, 2)"), "takes its length from its value"),
    (adding("param ‸not = 1"), "is a keyword"),
    (adding("steps ‸= 100"), "steps 200"),
    (adding("let f(a, ‸a) = a"), "both called `a`"),
    (adding("let f(‸2) = 1"), "expected a name"),
    (adding("x(T) <= 0‸:1"), "A slice is q[1:3]"),
    (adding("‸+ 2 * k"), "indent this line"),
    (adding("‸* 2"), "indent this line"),
    (adding("‸x(T) + 1"), "is a number, not a statement"),
    (adding("quadrature ‸simpson"), "quadrature left"),
]

NAMES = [
    (rate("‸dragg * u", "param drag = 1"), "Did you mean `drag`?"),
    (rate("‸U"), "Did you mean `u`?"),
    (rate("‸sinn(u)"), "Did you mean `sin`?"),
    (rate("‸ln(u)"), "is `log`"),
    (rate("‸ku"), "`k * u`"),
    (rate("‸wind + wind"), "`wind` is not declared"),
    (rate("‸sin"), "needs arguments"),
    (rate("f(u)", "let f(a) = a + ‸bogus"), "`bogus` is not declared"),
    (adding("param ‸k = 3"), "declared twice: first on line 1"),
    (adding("variable ‸u"), "declared twice"),
    (adding("param ‸t = 3"), "`t` is the time"),
    (adding("let ‸a = b + 1\nlet b = a\nx(T) <= a"), "circular: a -> b -> a"),
    (adding("param ‸a = a"), "circular: a -> a"),
    (adding("let ‸f(a) = f(a - 1)\nx(T) <= f(1)"), "circular"),
    ("variable m\nminimize m + ‸t", "Time needs a horizon"),
]

OUTLINE = [
    ("‸", "the model is empty"),
    ("‸# only a comment\n", "the model is empty"),
    ("variable m‸\n", "no objective"),
    ("param k = 1\n‸minimize k", "nothing to solve for"),
    (adding("maximize v(T)").replace("minimize", "‸minimize"), "already has an objective, on line 8"),
    (adding("‸horizon H = 3"), "already has a horizon"),
    ("‸state x\nx' = t\nminimize x(1)", "needs a horizon"),
    ("variable m\nminimize ‸integral(m)", "needs a horizon"),
    (adding("state ‸y"), "the state `y` has no equation"),
    (adding("state ‸q[2]\nq[0]' = u"), "the state `q[1]` has no equation"),
    (adding("‸x' = u"), "`x` has two equations: the first is on line 6"),
    (adding("‸u' = 1"), "declare it as a `state`"),
    (adding("‸k' = 1"), "`k` is not a state"),
    (adding("state y\n‸y'' = u"), "only first derivatives"),
    (adding("state y\n‸ẏ = u"), "written with a prime"),
    (adding("state y\n‸dy/dt = u"), "written with a prime"),
    (adding("guess u = 0\nguess ‸u = 1"), "two guesses"),
    (adding("guess ‸k = 1"), "cannot be guessed"),
]

SHAPES = [
    (adding("‸X(T) = (1, 2, 3)"), "a vector of 2 does not go with a vector of 3"),
    (rate("‸(u, u)"), "`v` is a number, but is given a vector of 2"),
    (cost("‸X(T)"), "expected one number, but `X(T)` is a vector of 2"),
    (cost("X[‸2](T)"), "numbered from 0 to 1"),
    (cost("X[‸-3](T)"), "has no part -3"),
    (cost("X(T)[‸m]", "variable m"), "an index must be a whole number"),
    (cost("‸x[0]"), "has no parts"),
    (adding("param A = ‸box(1, 2)"), "cannot be a region"),
    (adding("x(T) in ‸(0, 1)"), "expected a region"),
    (adding("‸x(T) in ball((0, 0), 1)"), "the region has 2 dimensions"),
    (adding("variable q[‸0]"), "whole number from 1 up"),
    (cost("5 * ‸(x(T) > 1)"), "cases(condition: 1, else: 0)"),
    (cost("cases(‸x(T): 1, else: 0)"), "expected a condition"),
    (cost("‸cases(x(T) > 1: 1)"), "has no `else`"),
    (cost("cases(‸else: 0, x(T) > 1: 1)"), "must be the last"),
    (cost("cases(‸x(T) > 1, 1, 0)"), "condition: value"),
    (cost("max(‸x(T) > 1: 1, else: 0)"), "belongs in `cases`"),
    (cost("‸mod(x(T))"), "`mod` takes 2 arguments, not 1"),
    (cost("‸f(1, 2)", "let f(a) = a"), "`f` takes 1 argument, not 2"),
    (cost("‸f(1)", "let f(a) = a[0]"), "in `f` (line 6): `a` is a number"),
    (cost("‸k(x(T) + 1)"), "A product needs its *"),
    (cost("f(X(T)) + ‸f(x(T), v(T))", "external f"), "grouped differently"),
]

CONSTANTS = [
    (adding("param a = ‸1/0"), "divides by zero"),
    (rate("‸u / (k - 2)"), "divides by zero"),
    (rate("‸mod(t, 0)"), "divides by zero"),
    (rate("u * ‸sqrt(-k)"), "not a finite real number"),
    (rate("u * ‸(-8)^(1/3)"), "not a finite real number"),
    (rate("u * ‸log(0)"), "not a finite real number"),
    (rate("u * floor(‸exp(exp(20)))"), "too large"),
    (rate("u * ‸1e999"), "out of range"),
    (rate("‸u + inf"), "computes with infinity"),
    (adding("‸x(0) = inf"), "computes with infinity"),
    (adding("‸guess u = inf"), "must be finite"),
    (adding("param a = 2 * ‸x"), "a constant cannot hold `x`"),
    (adding("‸k > 3"), "can never hold"),
    (adding("variable m in ‸[2, 1]"), "no number lies in [2, 1]"),
    (adding("variable m in ‸[inf, inf]"), "empty"),
    (adding("X(T) in ball((0, 0), ‸-1)"), "this ball is empty"),
    (adding("‸X(0) = (0, 10)"), "`v` starts at 10, outside its bounds [-9, 9]"),
    (adding("steps ‸2.5"), "whole number"),
    (adding("steps ‸0"), "whole number"),
    (horizon("horizon T = ‸-1"), "must be positive"),
    (horizon("horizon T = ‸inf"), "horizon T in [0, inf]"),
    (horizon("horizon T = ‸[1, 2]"), "horizon T in [1, 10]"),
    (horizon("horizon T in ‸[-2, 0]"), "upper bound must be positive"),
    (adding("X(T) in ‸polygon((0, 0), (1, 1), (1, 0), (0, 1))"), "crosses itself"),
    (adding("X(T) in ‸polygon((0, 0), (1, 1), (2, 2))"), "has no area"),
    (adding("X(T) in ‸polygon((0, 0), (2, 0), (1, 0), (1, 1), (0, 1))"), "doubles back"),
    (adding("X(T) in ‸polygon((0, 0), (1, 1))"), "at least three"),
    (adding("X(T) in polygon((0, 0), (1, 0), ‸(0, x(0)))"), "must be constants"),
    (adding("X(T) in polygon((0, 0), (1, 0), ‸(0, 1, 2))"), "has two parts"),
]

PLACEMENT = [
    (cost("2 * ‸x + 1"), "the state `x` needs a time in the objective"),
    (cost("‸r", "let r = norm(X)"), "as in r(T)"),
    (cost("x(T) + ‸u^2"), "inside integral("),
    (cost("‸t"), "The final time is `T`"),
    (cost("x(‸11)"), "outside the horizon"),
    (cost("x(‸-T)"), "outside the horizon"),
    (rate("x(‸t - 1)"), "no delays"),
    (cost("‸x(0, 1)"), "takes one time"),
    (free(cost("x(‸2 * T)")), "outside the horizon"),
    (adding("x <= ‸floor(v(0))"), "cannot stand in a path constraint"),
    (rate("u - ‸x(0)"), "the value at a given time `x(0)` cannot stand in the dynamics"),
    (rate("‸integral(u)"), "cannot stand in the dynamics"),
    (cost("integral(x - ‸x(T))"), "cannot stand in an integral"),
    (cost("integral(‸integral(u))"), "cannot stand in an integral"),
    (rate("‸f(x)", "external f"), "the external `f(x)` cannot stand in the dynamics"),
    (adding("external f\n‸f(x) <= 1"), "cannot stand in a path constraint"),
    (adding("guess u = ‸x"), "a guess cannot hold `x`"),
    (adding("variable m\nguess m = ‸t"), "cannot hold `t`"),
]

DATA = [
    (adding("data price from ‸day"), "double quotes"),
    (adding('data price from ‸"day.csv'), "between two quotes"),
    (adding('data ‸bye from "day.csv"'), "Did you mean `buy`?"),
    (adding("data ‸price"), "--data price=FILE"),
    (adding('x(T) <= ‸"1"'), "can only name a file"),
    (adding("‸for i in range(2):"), "follows what it repeats"),
    (adding("let a = i ‸for i in range(2)"), "put it in brackets"),
    (adding("X[‸i](0) = 0 for i in range(3)"), "has no part 2 (for i = 2)"),
    (adding("X[i](0) = 0 for i in ‸2"), "expected a vector"),
    (cost("sum(i for i in ‸X(T))"), "must be a constant"),
    (cost("sum(range(‸1.5))"), "whole number"),
    (cost("sum(‸zeros(1e7))"), "too many numbers"),
    (cost("max(‸X(T)[2:])"), "has no parts"),
    (cost("‸X(T)[0, 1]"), "cannot take 2 indices"),
    (adding("param A = ‸[[1, 2], [3], [4, 5]]"), "cannot be the rows of a matrix"),
    (cost("sum(‸eye(3) @ X(T))"), "cannot multiply a 3 by 3 matrix with a vector of 2"),
    (cost("sum(‸eye(3) * X(T))"), "The matrix product is @"),
    (cost("sum(‸log(range(3)))"), "not a finite real number in its part 0"),
    (rate("interp(x, ‸[0, 2, 1], [1, 2, 3])"), "must rise"),
    (rate("interp(x, [0, 1, 2], ‸[1, 2])"), "expected a vector of 3"),
    (rate("spline(X, ([0, 1], [0, 1, 2]), ‸eye(3))"), "expected a 2 by 3 matrix"),
    (rate("‸hold([1, 2], [3, 4])"), "takes 1 or 3 arguments"),
    (rate("[1, 2, 3][‸t]"), "must be a whole number"),
    (rate("‸v' + 1"), "needed for its own equation"),
    (rate("‸k'"), "`k` has no rate"),
    (rate("‸peak(u)"), "the peak"),
    (cost("sum(x(‸[1, 11, 3]))"), "the time 11 in"),
    (cost("integral(u, 0, ‸12)"), "outside the horizon"),
]

ON = "control on in {0, 1}\n"
SWITCHES = [
    (adding("control w in ‸{}"), "this set is empty"),
    (adding("control w in ‸{0, 1"), "`{` is never closed"),
    (adding("control w in {0 ‸1}"), "a comma between its values"),
    (adding("control w in {0.‸.4}"), "integer control gear in [0, 4]"),
    (adding("control w in {0, ‸..., 4}"), "List its values"),
    (adding("control w ‸= {0, 1}"), "control w in {0, 1}"),
    (adding("control w in ‸{0, inf}"), "computes with infinity"),
    (adding("state y in ‸{0, 1}\ny' = u"), "cannot be kept to a set"),
    (adding("x(T) <= ‸{1, 2}"), "A region follows `in`"),
    (adding("‸binary w"), "control on in {0, 1}"),
    (adding("‸int control w in [0, 3]"), "`integer` at the start of the line"),
    (adding("control ‸integer w in [0, 3]"), "`integer` at the start of the line"),
    (adding("control w in [0, 3] ‸integer"), "`integer` at the start of the line"),
    (adding("integer ‸w in [0, 3]"), "integer control gear"),
    (adding("integer state ‸y\ny' = u"), "cannot be an integer"),
    (adding("‸integer variable n in [0.2, 0.8]"), "`n` cannot be a whole number"),
    (adding("control w in [0, 2]\nx <= [1, 2, 3][‸w]"), "Declare it `integer`"),
    (adding("switches(‸x) <= 2"), "`switches` takes something made of controls"),
    (adding(ON + "‸switches(on, u) <= 2"), "takes 1 argument"),
    (rate("‸switches(on)", ON), "the count `switches(on)` cannot stand in the dynamics"),
    (adding("starts(‸x > 1) <= 2"), "`starts` takes something made of controls"),
    (cost("integral(‸starts(on))", ON), "the count `starts(on)` cannot stand in an integral"),
    (adding(ON + "dwell(‸on) >= 1"), "expected a condition"),
    (adding(ON + "‸dwell(on = 1) <= 1"), "only be held to a least time"),
    (adding(ON + "‸dwell(on = 1) >= x"), "with a constant"),
    (cost("‸dwell(on = 1)", ON), "a constraint of its own"),
]

EVENTS = [
    (cost("x(‸u)"), "made of constants and variables"),
    (cost("integral(u, 0, ‸x)"), "made of constants and variables"),
    (free(cost("x(‸-1)")), "outside the horizon"),
    (rate("floor(‸x(T))"), "cannot stand in the dynamics"),
    (adding("at 3: x ‸= 0"), "new values with `:=`"),
    (adding("at 3 ‸x := 0"), "`:` is missing after the time"),
    (adding("at ‸t = 3: x := 0"), "`at` takes a time"),
    (adding("at ‸x > 1: v := 0"), "when x >= 1"),
    (adding("at ‸11: x := 0"), "outside the horizon"),
    (adding("at i: v := 0 ‸for i in range(3)"), "an `at` for each time"),
    (adding("at 3: ‸u := 0"), "Only a state can be reset"),
    (adding("at 3: ‸x' := 0"), "a rate cannot be reset"),
    (adding("at 3: x := 0, ‸x := 1"), "gives `x` two values"),
    (adding("at 3: x := 0 and ‸v := 1"), "a comma is missing"),
    (adding("at 3: x := 0‸; v := 1"), "Separate the changes with commas"),
    (adding("at 3: x := ‸X"), "is given a vector of 2"),
    (adding("at 3: x := ‸x(0)"), "cannot stand in a reset"),
    ("variable m\n‸at 1: m := 2\nminimize m", "a reset needs a horizon"),
    (adding("x(0) ‸:= 0"), "`:=` belongs in a reset"),
    (adding("when ‸x: v := 0"), "expected a condition"),
    (adding("when ‸k > 1: v := 0"), "never becomes true"),
    (adding("when ‸x(T) > 1: v := 0"), "cannot stand in the condition of a reset"),
    (adding("when x <= 0‸, v := 0"), "`:` is missing after the condition"),
    (adding("when x <= 0 ‸then v := 0"), "A reset is written when"),
    (adding("‸if x <= 0: v := 0"), "A reset is written when"),
]

MISTAKES = DATA + SYNTAX + NAMES + OUTLINE + SHAPES + CONSTANTS + PLACEMENT + SWITCHES + EVENTS
