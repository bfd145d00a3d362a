"""Build a model from data: a cart that is paid for each stop that it makes on time."""

import ocdsl

# The time of each stop, the stretch of track that counts, and the pay.
STOPS = [(2, (1, 2), 3), (4, (-4, -3), 2), (6, (5, 6), 4)]

b = ocdsl.Builder()
T = b.horizon("T", 6)
b.steps(30)
x, v = b.state("x"), b.state("v")
u = b.control("u", bounds=(-5, 5))
b.derivative(x, v)
b.derivative(v, u)
b.subject_to(b.equal(b.at([x, v], 0), 0))

pay = sum(b.cases((b.in_box(b.at(x, time), low, high), fee), otherwise=0) for time, (low, high), fee in STOPS)
b.maximize(pay - b.integral(u**2))
print(b.text())

solution = ocdsl.parse(b).solve()
for time, _, _ in STOPS:
    print(f"x({time}) = {solution.sample('x', time):.3f}")
print(f"profit: {solution.objective:.3f}")
