"""Choose the method, run it, and say how the run ended."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ocdsl.analysis.contradictions import contradictions
from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.errors import UsageError
from ocdsl.judge.accuracy import measure
from ocdsl.methods import baselines, direct, plateau
from ocdsl.methods.hybrid import search as hybrid
from ocdsl.options import Options
from ocdsl.results.describe import Ending
from ocdsl.search import diagnosis
from ocdsl.search.refinement import refine
from ocdsl.search.run import Run, Stop
from ocdsl.search.survey import scales_near
from ocdsl.search.tree import Tree

METHODS: dict[str, Callable[[Run], str]] = {
    "plateau": plateau.solve,
    "hybrid": hybrid.solve,
    "direct": direct.solve,
    "smoothed": baselines.smoothed,
    "blackbox": baselines.blackbox,
    "uncontrolled": baselines.uncontrolled,
}
_BASELINES = ("smoothed", "blackbox", "uncontrolled")
_BLACKBOX_SECONDS = 120.0


def automatic_method(structure: Structure) -> str:
    return "hybrid" if structure.has_externals else "plateau" if structure.jumps else "direct"


def settle(structure: Structure, options: Options) -> Options:
    """The options with `auto` resolved. Refuses a method that would hand a jump to a solver that cannot see it."""
    method = automatic_method(structure) if options.method == "auto" else options.method
    for jump in structure.jumps:
        op = structure.graph[jump.switch].op
        has_inf = op == "cases" and "inf" in structure.graph.holds[jump.switch]
        reason = None
        if method == "direct":
            reason = "IPOPT alone sees flat ground at this jump"
        elif op == "external" and method in ("plateau", "smoothed"):
            reason = "the compiler cannot see the levels of an external function"
        elif has_inf and method == "smoothed":
            reason = "an infinite value cannot be smoothed"
        if reason:
            hint = f"Use --method {automatic_method(structure)}, or leave the method out."
            raise structure.source.error(f"the method `{method}` cannot solve this model: {reason}", jump.span, hint)
    if options.refine and method in _BASELINES:
        raise UsageError(f"refine does not apply to the baseline `{method}`")
    limit = options.time_limit or (_BLACKBOX_SECONDS if method == "blackbox" else None)
    return replace(options, method=method, time_limit=limit)


def choose_lambda(
    structure: Structure, grid: Grid, given: str | Sequence[int | str] | None, may_omit: bool
) -> list[int]:
    """Λ as grid indices: Ω and the last one, unless the user gives a valid other."""
    omega = [index for index in structure.omega(grid) if index]
    if given is None:
        return sorted({*omega, grid.steps} - {0})
    chosen = sorted({_grid_index(str(item), grid) for item in (given.split(",") if isinstance(given, str) else given)})
    if grid.steps not in chosen:
        raise UsageError(f"Λ must hold N = {grid.steps}: the end constraints belong to no subproblem without it")
    for jump_or_kink in structure.singular:
        time = structure.instant_of(jump_or_kink)
        if time and grid.index(time) not in chosen and not (may_omit and not structure.has_externals):
            raise UsageError(
                f"Λ must hold Ω = {omega}, but leaves out {grid.index(time)}, where {structure.name_of(jump_or_kink)} "
                "stands inside a jump or a kink. Add it, or pass --smooth-omitted to smooth that term instead"
            )
    return chosen


def _grid_index(text: str, grid: Grid) -> int:
    match = re.fullmatch(r"(\d{1,9})|(\d{1,9})?\*?N(?:/([1-9]\d{0,8}))?", text.replace(" ", ""), re.ASCII)
    if match:
        share = Fraction(int(match[2] or 1), int(match[3] or 1))
        index = int(match[1]) if match[1] else grid.index(float(share)) if share <= 1 else -1
        if 1 <= index <= grid.steps:
            return index
    raise UsageError(f"Λ takes grid indices from 1 to {grid.steps}, or fractions such as N/2, not {text!r}")


def execute(run: Run) -> Ending:
    """Run the method to its end, or until it is stopped. Afterwards `run.best` is never None."""
    try:
        run.offer(run.start or _anything(run.structure, run.grid), listed=False)
        ending = _contradicted(run) or _with_a_stable_scheme(run)
    except Stop as stop:
        ending = Ending(stop.status, stop.reason)
    except KeyboardInterrupt:
        ending = Ending("interrupted", "the search was interrupted")
        if run.best is None:
            raise
    finally:
        run.pool.close()
    if run.pool.lost:
        run.notes.append(f"{run.pool.lost} subproblem(s) were lost to a solver that crashed or hung.")
    return ending


def _contradicted(run: Run) -> Ending | None:
    found = contradictions(run.structure)
    if not found or math.isfinite(run.best_cost) or run.options.method == "uncontrolled":
        return None
    spans = sorted({span for each in found for span in each.spans}, key=lambda span: (span.line, span.column))
    return Ending("infeasible", "the constraints contradict each other", conflicts=tuple(spans))


def _with_a_stable_scheme(run: Run) -> Ending:
    """The method with the chosen scheme, and again with an implicit one if RK4 turns out to be unstable."""
    assert run.best is not None
    structure, first, notes = run.structure, run.best.verdict, len(run.notes)
    may_switch = run.options.method not in _BASELINES and run.grid.scheme == "rk4"
    if not (may_switch and diagnosis.blows_up(structure, first, run.check)):
        ending = _attempt(run)
        if not _defeats_rk4(run, ending):
            return ending
        if not may_switch:
            run.notes.append(f"RK4 cannot integrate this model on its grid. {diagnosis.STIFF_ADVICE}")
            return replace(ending, status="failed", reason="RK4 is unstable") if ending.status == "solved" else ending
    run.notes[notes:] = ["RK4 is unstable for this model on its grid, so the implicit scheme radau was used instead."]
    run.start_over("radau", run.start or _anything(structure, run.grid))
    return _attempt(run)


def _defeats_rk4(run: Run, ending: Ending) -> bool:
    assert run.best is not None
    structure, verdict = run.structure, run.best.verdict
    if ending.accuracy and diagnosis.rests_on_instability(structure, verdict, ending.accuracy):
        return True
    if diagnosis.blows_up(structure, verdict, run.check):
        return True
    if not diagnosis.blows_up(structure, verdict, run.check, mid_range=True):
        return False
    if ending.status == "solved" and not run.options.refine:
        fault = "RK4 blows up on ordinary controls, where the true states do not, so the search could not try them"
        run.notes.append(f"{fault}. {diagnosis.STIFF_ADVICE}")
        return False
    return True


def _attempt(run: Run) -> Ending:
    method = run.options.method
    try:
        ending = Ending("solved", METHODS[method](run))
        if method not in _BASELINES:
            _confirm(run)
    except Stop as stop:
        if stop.status != "unbounded":
            raise
        return Ending(stop.status, stop.reason)
    assert run.best is not None
    if run.options.refine and not _defeats_rk4(run, _measured(run, ending)):
        refine(run, run.options.refine)
    if method in ("hybrid", "blackbox") and run.polls and all(run.polls):
        ending = Ending("failed", "NOMAD finished no search; the answer is only the best point that was met")
    elif not run.best.verdict.feasible:
        ending = _explain(run, ending)
    elif not run.converged and method not in ("uncontrolled", "blackbox"):
        ending = Ending("failed", "IPOPT solved no subproblem; the answer is only a feasible point")
        _name_invalid_number(run)
    elif not run.best.duals and method not in _BASELINES and not _hides_levels(run):
        run.notes.append(
            "No solve converged to this point. It is the best feasible one met, but may not be a local optimum."
        )
        _name_invalid_number(run)
    return _measured(run, ending)


def _hides_levels(run: Run) -> bool:
    options = run.options
    is_pinned = options.method == "hybrid" and (options.pinning == "exact" or options.smooth_omitted)
    return run.structure.has_externals or is_pinned


def _confirm(run: Run) -> None:
    """Solve from an answer that no solve has converged to, and drop it if it only lived on the tolerance."""
    if run.best and run.best.verdict.feasible and not run.best.duals and not _hides_levels(run):
        verdict = run.best.verdict
        Tree(run, run.grid, scales_near(run, verdict.trajectory), is_final=True).polish(verdict)
        run.prefer_sound()


def _measured(run: Run, ending: Ending) -> Ending:
    assert run.best is not None
    is_measurable = run.grid.steps and run.best.verdict.trajectory.is_finite
    return replace(ending, accuracy=measure(run.structure, run.best.verdict, run.check)) if is_measurable else ending


def _name_invalid_number(run: Run) -> bool:
    fault = run.invalid and diagnosis.invalid_number(run.structure, run.invalid)
    if fault:
        run.notes.append(fault)
    return bool(fault)


def _anything(structure: Structure, grid: Grid) -> Trajectory:
    """Zero for whatever the model leaves open, so that there is an answer to report however soon the run ends."""
    states, controls, variables = (
        group.clip(np.zeros((count, len(group))))
        for group, count in (
            (structure.states, grid.steps + 1),
            (structure.controls, grid.steps),
            (structure.variables, 1),
        )
    )
    return Trajectory(
        grid.times, np.where(np.isnan(structure.initial), states, structure.initial), controls, variables[0]
    )


def _explain(run: Run, ending: Ending) -> Ending:
    run.stage = "looking for the conflict"
    spans = [] if run.options.method in _BASELINES else diagnosis.conflicts(run)
    assert run.best is not None
    verdict = run.best.verdict
    if verdict.feasible:
        return ending
    if fault := diagnosis.breakdown(run.structure, verdict, run.check):
        run.notes.append(fault)
        return Ending("failed", "every trajectory that was tried broke down")
    if _name_invalid_number(run) and not run.converged:
        return Ending("failed", "every solve met something that is no number")
    if run.options.method in _BASELINES:
        return replace(ending, status="infeasible")
    reason = "no feasible point was found; the search is local, so this is not a proof that there is none"
    return Ending("infeasible", reason, conflicts=tuple(spans))
