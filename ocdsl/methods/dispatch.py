"""Choose the method, run it, and say how the run ended."""

from __future__ import annotations

import importlib
import math
import re
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ocdsl.analysis.grid import Grid, Trajectory
from ocdsl.analysis.structure import Structure
from ocdsl.errors import UsageError
from ocdsl.methods import baselines, diagnosis, direct, hybrid, plateau
from ocdsl.methods.refinement import refine
from ocdsl.methods.run import Run, Stop
from ocdsl.options import Options
from ocdsl.results.accuracy import measure
from ocdsl.results.describe import Ending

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
        has_inf = op == "cases" and any(
            structure.graph.constant(o) in (math.inf, -math.inf) for o in structure.graph.outcomes(jump.switch)
        )
        reason = None
        if method == "direct":
            reason = "IPOPT alone sees flat ground at this jump"
        elif op == "external" and method in ("plateau", "smoothed"):
            reason = "the compiler cannot see the levels of an external function"
        elif has_inf and method == "smoothed":
            reason = "an infinite cost cannot be smoothed"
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
    options, structure = run.options, run.structure
    ending = Ending("solved", "")
    try:
        run.offer(run.start or _anything(structure, run.grid), listed=False)
        if run.grid.steps:
            # SciPy takes long to load, and this process has little to do while the workers solve.
            threading.Thread(target=importlib.import_module, args=["scipy.integrate"]).start()
        ending = replace(ending, reason=_optimise(run))
        assert run.best is not None
        if not run.best.verdict.feasible:
            ending = _explain(run, ending)
        elif diagnosis.rests_on_instability(structure, run.best.verdict, run.check):
            ending = Ending("failed", f"RK4 cannot integrate this model on its grid. {diagnosis.STIFF_ADVICE}")
        elif not run.converged and options.method not in ("uncontrolled", "blackbox"):
            ending = Ending("failed", "IPOPT solved no subproblem; the answer is only a feasible point")
        elif diagnosis.is_too_stiff(structure, run.best.verdict, run.check):
            fault = "RK4 blows up on ordinary controls, where the true states do not, so the search could not try them"
            run.notes.append(f"{fault}. {diagnosis.STIFF_ADVICE}")
        if run.grid.steps and run.best.verdict.trajectory.is_finite:
            ending = replace(ending, accuracy=measure(structure, run.best.verdict, run.check))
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


def _optimise(run: Run) -> str:
    method, tolerance = METHODS[run.options.method], run.options.refine
    if not tolerance:
        return method(run)
    assert run.best is not None
    start = run.best.verdict.trajectory
    reason = "" if _defeats_rk4(run) else method(run)
    if _defeats_rk4(run):
        run.notes.append("RK4 cannot integrate this model on its grid, so refinement used the scheme radau.")
        with run.moving_to(replace(run.grid, scheme="radau"), start):
            reason = method(run)
    refine(run, tolerance)
    return reason


def _defeats_rk4(run: Run) -> bool:
    assert run.best is not None
    tests = (diagnosis.rests_on_instability, diagnosis.is_too_stiff)
    return any(test(run.structure, run.best.verdict, run.check) for test in tests)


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
    if diagnosis.is_too_stiff(run.structure, verdict, run.check):
        run.notes.append(f"RK4 cannot integrate this model on its grid. {diagnosis.STIFF_ADVICE}")
    if run.options.method in _BASELINES:
        return replace(ending, status="infeasible")
    reason = "no feasible point was found; the search is local, so this is not a proof that there is none"
    return Ending("infeasible", reason, conflicts=tuple(spans))
