"""Long work that never looks at the clock is made to."""

import ocdsl
from ocdsl.search import clock

ZONE = (
    "horizon T = 9\nsteps 300\nstate x\ncontrol u in [0, 1]\nx' = u * cases(x < 5: 1, else: 2)\nx(0) = 1\nmaximize x(T)"
)


def test_progress_is_heard_while_the_first_guess_is_judged_and_the_run_still_has_an_answer(monkeypatch):
    monkeypatch.setattr(clock, "_DEAF_SECONDS", -1.0)
    monkeypatch.setattr(clock, "_REPORT_SECONDS", 0.0)
    seen = []
    solution = ocdsl.parse(ZONE).solve(workers=1, progress=lambda progress: seen.append(progress.objective) or True)
    assert seen.count(None) > 300
    assert (solution.status, solution.objective, solution.evaluations) == ("interrupted", 1, 0)
