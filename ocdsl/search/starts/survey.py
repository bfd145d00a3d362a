"""Sample trajectories to learn a model's scales, a coarse grid that resolves it, and where to start."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ocdsl.analysis.grid import Array, Grid, Trajectory
from ocdsl.judge.readings import at_given_times, path_gaps
from ocdsl.search.policy import POLICY
from ocdsl.search.run import Run, Task
from ocdsl.search.starts.magnitudes import Magnitudes
from ocdsl.transcribe.simulation import step_by_step
from ocdsl.transcribe.subproblem import Scales

_POLICY = POLICY.sampling


def scales_near(run: Run, trajectory: Trajectory) -> Scales:
    """Scales for a solve that starts at a trajectory. Only if something in it stands still is the model surveyed."""
    structure = run.structure
    nothing = Scales(*(np.zeros(len(group)) for group in (structure.states, structure.controls, structure.variables)))
    own = nothing.fitted(structure, trajectory, 0.0)
    sizes = np.concatenate([own.states, own.controls, own.variables])
    is_moving = sizes.min(initial=1.0) > _POLICY.standing * sizes.max(initial=0.0)
    return (
        own
        if is_moving
        else Survey(run.task, run.grid, run.clock.check, is_brief=True).scales.fitted(structure, trajectory, 1.0)
    )


class Survey:
    def __init__(self, task: Task, fine: Grid, check: Callable[[], None], is_brief: bool = False) -> None:
        """A brief one finds scales and a start, but no search grid."""
        self._task, self.structure, self._fine, self._check = task, task.sizing or task.structure, fine, check
        required = () if is_brief else task.structure.required_times
        pilot = fine if fine.steps <= _POLICY.pilot_steps else fine.thinned(fine.steps / _POLICY.pilot_steps, required)
        if fine.scheme != "rk4" and fine.steps > 2 * _POLICY.coarse_steps:
            pilot = fine.thinned(fine.steps / _POLICY.coarse_steps, required)
        self.magnitudes = Magnitudes(self.structure, pilot, check)
        self.coarse = pilot if is_brief else self._coarse_grid(pilot)
        random = task.random(0)
        drawn = [
            self._draw(self.coarse, random) for _ in range(POLICY.proving.samples if is_brief else _POLICY.samples)
        ]
        self.samples = self._ranked([sample for sample in drawn if sample[0].is_finite])
        """Simulated trajectories on the coarse grid, the most promising first."""
        self.scales = self._scales(self.samples)

    def _random_controls(self, grid: Grid, random: np.random.Generator) -> Array:
        lower, upper = self.magnitudes.control_box
        middles = (grid.times[:-1] + grid.times[1:]) / 2
        shares = np.empty((grid.steps, len(lower)))
        for index in range(len(lower)):
            kind = random.random()
            if kind < _POLICY.wave_share:
                wave = np.sin(2 * np.pi * (random.uniform(*_POLICY.wave_cycles) * middles + random.random()))
                shares[:, index] = wave > random.uniform(-0.5, 0.5)
            else:
                switches = np.sort(random.random(random.choice(_POLICY.switch_counts)))
                values, is_bang = random.random(len(switches) + 1), kind < _POLICY.wave_share + _POLICY.bang_share
                shares[:, index] = (np.round(values) if is_bang else values)[np.searchsorted(switches, middles)]
        controls, rest = lower + shares * (upper - lower), np.clip(self.structure.origins("control"), lower, upper)
        return rest + (controls - rest) * (
            1.0 if random.random() < 1 - _POLICY.gentle_share else random.uniform(0.1, 1)
        )

    def _draw(self, grid: Grid, random: np.random.Generator) -> tuple[Trajectory, Array]:
        magnitudes, structure = self.magnitudes, self.structure
        spread = np.where(np.isnan(structure.initial), np.nan_to_num(magnitudes.distances, nan=1.0), 0.0)
        start = structure.states.clip(magnitudes.start + spread * random.uniform(-1, 1, len(spread)))
        variables = random.uniform(*magnitudes.variable_box)
        return magnitudes.simulate(grid, self._random_controls(grid, random), variables, start)

    def _scales(self, samples: list[Trajectory]) -> Scales:
        magnitudes, states = self.magnitudes, self.structure.states
        known = magnitudes.distances
        spread = np.zeros(len(states))
        if samples:
            spread = np.median([np.ptp(sample.states, axis=0) for sample in samples[: 1 + len(samples) // 2]], axis=0)
        sizes = np.minimum(np.fmax(known, np.fmin(spread, _POLICY.most_spread * known)), states.upper - states.lower)
        lower, upper = magnitudes.variable_box
        heights = np.abs(magnitudes.variables - self.structure.origins("variable"))
        variables = np.maximum((upper - lower) / 4, np.minimum(heights, upper - lower))
        controls = (magnitudes.control_box[1] - magnitudes.control_box[0]) / 2
        return Scales(*(np.where(size > 0, size, 1.0) for size in (sizes, controls, variables)))

    def _coarse_grid(self, pilot: Grid) -> Grid:
        """Few controls, and as few steps of the scheme under each as keep sampled trajectories accurate."""
        fine, structure, random = self._fine, self.structure, self._task.random(1)
        intervals = _POLICY.coarse_steps
        while fine.steps >= _POLICY.least_saving * intervals:
            grid = pilot.thinned(max(1.0, pilot.steps / intervals), structure.required_times)
            drawn = (self._draw(grid, random)[0] for _ in range(_POLICY.trials))
            exact = [self.magnitudes.simulate(pilot, d.on(pilot.times).controls, d.variables)[0] for d in drawn]
            exact = [sample.on(grid.times) for sample in exact if sample.is_finite]
            stride = math.ceil(fine.steps / grid.steps)
            if not exact or fine.scheme != "rk4":
                return replace(grid, substeps=min(stride, _POLICY.blind_substeps) if fine.scheme == "rk4" else 1)
            scales = self._scales(exact).states
            for substeps in _POLICY.substeps:
                grid = replace(grid, substeps=substeps)
                with np.errstate(all="ignore"):
                    errors = [
                        np.abs(step_by_step(structure, grid, s)[0] - s.states[1:]).sum(axis=0) / scales for s in exact
                    ]
                error = np.percentile(np.max(errors, axis=1, initial=0.0), _POLICY.accurate_percent)
                if substeps >= stride or error <= _POLICY.coarse_error:
                    return grid
            intervals *= 2
        return fine

    def finer(self) -> Grid | None:
        """A search grid between the coarse one and the full one, if there is room for it."""
        fine, coarse = self._fine, self.coarse
        if coarse.steps == fine.steps:
            return None
        if fine.steps <= _POLICY.full_grid * coarse.steps:
            return fine
        grid = fine.thinned(fine.steps / (_POLICY.next_grid * coarse.steps), self.structure.required_times)
        return replace(grid, substeps=min(coarse.substeps, math.ceil(fine.steps / grid.steps)))

    def coarser_grids(self, grid: Grid) -> tuple[Grid, ...]:
        """The grids that lead from a search grid to the full one, where that is a long way."""
        fine = self._fine
        rungs: list[Grid] = []
        while fine.steps > _POLICY.direct_leap * grid.steps:
            increments = _POLICY.next_rung if rungs else _POLICY.next_grid
            grid = fine.thinned(fine.steps / (increments * grid.steps), self.structure.required_times)
            grid = replace(grid, substeps=math.ceil(self.coarse.substeps * self.coarse.steps / grid.steps))
            rungs.append(grid)
        return tuple(rungs)

    def _ranked(self, drawn: list[tuple[Trajectory, Array]]) -> list[Trajectory]:
        """By cost and by violation alike, each as a rank, since they share no unit."""
        structure, scores = self.structure, []
        for sample, increments in drawn:
            self._check()
            point = at_given_times(structure, sample, increments, self._task.externals)
            place = (np.arange(len(sample.controls)), sample.times[:-1], sample.states[:-1])
            along = sum(gap.relative for gap in path_gaps(structure, sample, point, place))
            scores.append([point[structure.cost], along, *(point.gap(part)[0] for part in structure.requirements)])
        if not scores:
            return []
        table = np.nan_to_num(np.array(scores, dtype=float), nan=np.inf)
        ranks = np.column_stack([np.searchsorted(np.sort(column), column) for column in table.T])
        order = np.argsort(ranks[:, 0] + _POLICY.violation_weight * ranks[:, 1:].mean(axis=1), kind="stable")
        return [drawn[index][0] for index in order]

    def start(self, number: int, grid: Grid | None = None) -> Trajectory:
        """The start with this number, from an endless sequence of different kinds."""
        grid, magnitudes = grid or self.coarse, self.magnitudes
        random = self._task.random(2, number)
        if number < 2:
            controls = magnitudes.controls(grid, magnitudes.variables)
            nominal = magnitudes.simulate(grid, controls, magnitudes.variables)[0]
            if number == 1 and nominal.is_finite:
                return self._drawn_to_targets(nominal, None)
            line = self._straight(nominal, None)
            return replace(
                line, states=magnitudes.guesses(self.structure.states, line.variables, grid.times, line.states)
            )
        round_, kind = divmod(number - 2, 4)
        if kind % 2 == 0 and 2 * round_ + kind // 2 < len(self.samples) // 2:
            sample = self.samples[2 * round_ + kind // 2].on(grid.times)
            return sample if kind == 0 else self._drawn_to_targets(sample, None)
        sample = self._draw(grid, random)[0]
        if kind == 1 or not sample.is_finite:
            return self._straight(sample, random)
        return self._drawn_to_targets(sample, random) if round_ % 2 else sample

    def varied(self, trajectory: Trajectory, number: int, grid: Grid) -> Trajectory:
        """The trajectory with other controls over a random stretch of time, or with its timing changed."""
        random = self._task.random(3, number)
        trajectory = trajectory.on(grid.times)
        centre, half = random.random(), random.uniform(*_POLICY.varied_stretch)
        if random.random() < _POLICY.retimed_share and grid.steps:
            warped = np.interp(grid.times[:-1], [0, centre, 1], [0, centre + random.choice([-half, half]), 1])
            controls = trajectory.controls[np.clip(np.searchsorted(grid.times, warped), 0, grid.steps - 1)]
            return replace(trajectory.on(np.append(np.clip(warped, 0, 1), 1.0)), times=grid.times, controls=controls)
        stretch = (np.abs(grid.times[:-1] - centre) < half)[:, None]
        controls = np.where(stretch, self._random_controls(grid, random), trajectory.controls)
        varied = self.magnitudes.simulate(grid, controls, trajectory.variables, trajectory.states[0])[0]
        return varied if varied.is_finite and grid.steps else self.start(number, grid)

    def _straight(self, sample: Trajectory, random: np.random.Generator | None) -> Trajectory:
        still = replace(sample, states=np.tile(sample.states[0], (len(sample.times), 1)))
        return self._drawn_to_targets(still, random)

    def _drawn_to_targets(self, sample: Trajectory, random: np.random.Generator | None) -> Trajectory:
        """States shifted to meet the simple constraints at given times; with `random`, other waypoints too."""
        structure, states, grid = self.structure, sample.states.copy(), Grid(sample.times)
        shifts: dict[int, dict[float, float]] = {index: {0.0: 0.0} for index in range(len(structure.states))}
        if random is not None:
            share = random.random()
            for (index, time), marks in structure.landmarks.waypoints.items():
                aim = marks[int(share * len(marks))] + _POLICY.beside * self.scales.states[index] * random.uniform(
                    -1, 1
                )
                shifts[index][time] = aim - states[grid.index(time), index]
        for leaf, (low, high) in structure.limits.items():
            if leaf.op == "sample":
                index, time = leaf.data[0], structure.instants[leaf.data[1]]
                value = states[grid.index(time), index]
                shifts[index][time] = np.clip(value + shifts[index].get(time, 0.0), low, high) - value
        for index, shift in shifts.items():
            times = sorted(shift)
            states[:, index] += np.interp(grid.times, times, [shift[time] for time in times])
        return replace(sample, states=structure.states.clip(states))
