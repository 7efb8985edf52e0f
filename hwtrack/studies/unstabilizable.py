"""Dasgupta, Brown and Wang: the recursion's way to the strong solution, in each of their cases."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from msgspec import Meta

from calibration.arrays import Floats
from calibration.clock import ClockModel
from drivers.settings import Positive, Settings
from hwtrack.arrays.covariance.graph import incidence
from hwtrack.arrays.riccati import strong_riccati
from hwtrack.report.style import new_figure
from hwtrack.studies.runner import Runner
from hwtrack.studies.study import Claim, Reproduction, Study

_PLOT_FLOOR = 1e-13
_EXACT = 1e-10


class RiccatiParameters(Settings, frozen=True, kw_only=True):
    inside: Annotated[float, Meta(gt=0, lt=1, description="F of the stable scalar system")] = 0.5
    outside: Annotated[float, Meta(gt=1, le=10, description="F of the unstable ones")] = 2.0
    r: Annotated[Positive, Meta(description="The variance of each measurement")] = 1.0
    steps: Annotated[int, Meta(ge=100, le=100_000, description="Of the recursion")] = 2000


@dataclass(frozen=True, eq=False)
class _System:
    title: str
    transition: Floats
    observation: Floats
    noise: Floats
    r: float

    @property
    def measurement_noise(self) -> Floats:
        return self.r * np.eye(len(self.observation))

    def gain(self, covariance: Floats) -> Floats:
        seen = self.observation @ covariance
        innovation = seen @ self.observation.T + self.measurement_noise
        return self.transition @ np.linalg.solve(innovation, seen).T

    def step(self, covariance: Floats) -> Floats:
        """The paper's equation 8, in the form that keeps P positive."""
        gain = self.gain(covariance)
        closed = self.transition - gain @ self.observation
        return closed @ covariance @ closed.T + self.r * gain @ gain.T + self.noise

    def poles(self, covariance: Floats) -> Floats:
        closed = self.transition - self.gain(covariance) @ self.observation
        return np.sort(np.abs(np.linalg.eigvals(closed)))


def run(parameters: RiccatiParameters, runner: Runner) -> Reproduction:
    systems = _systems(parameters)
    numbers = {name: _solved(system, parameters.steps) for name, system in systems.items()}
    return Reproduction({"convergence": _figure(numbers)}, numbers, _claims(systems, numbers))


def _systems(parameters: RiccatiParameters) -> dict[str, _System]:
    def system(title: str, transition: Any, observation: Any, noise: Any) -> _System:
        f, h, q = (np.atleast_2d(m).astype(float) for m in (transition, observation, noise))
        return _System(title, f, h, q, parameters.r)

    inside, outside = parameters.inside, parameters.outside
    clock, links = ClockModel(1.0, 0.1), incidence(receivers=2, transmitters=3)
    spiral = outside * np.array([[math.cos(1), -math.sin(1)], [math.sin(1), math.cos(1)]])
    return {
        "inside": system(f"F = {inside:g}, Q = 0", inside, 1, 0),
        "on": system("F = 1, Q = 0", 1, 1, 0),
        "outside": system(f"F = {outside:g}, Q = 0", outside, 1, 0),
        "spiral": system("A growing spiral, Q = 0", spiral, [1, 0], np.zeros((2, 2))),
        "clock": system("A clock with q2 = 0", clock.transition(1), [1, 0], np.diag([1, 0])),
        "array": system(
            "An array of 3 × 2",
            np.kron(np.eye(len(links)), clock.transition(1)),
            np.kron(np.eye(len(links)), [1, 0]),
            np.kron(links @ links.T, clock.process_noise(1)),
        ),
    }


def _solved(system: _System, steps: int) -> dict[str, Any]:
    """The strong solution, and how far from it the recursion is at each step, from three starts."""
    strong = strong_riccati(
        system.transition, system.observation, system.noise, system.measurement_noise
    )
    distances = {}
    for name, size in (("100·I", 100.0), ("0.01·I", 0.01), ("0", 0.0)):
        covariance, distances[name] = size * np.eye(len(strong)), np.empty(steps)
        for step in range(steps):
            covariance = system.step(covariance)
            distances[name][step] = np.abs(covariance - strong).max()
    return {
        "title": system.title,
        "strong": strong,
        "residual": np.abs(system.step(strong) - strong).max() / max(strong.max(), system.r),
        "poles": system.poles(strong),
        "distance_from": distances,
    }


def _figure(numbers: dict[str, dict[str, Any]]) -> Figure:
    figure, axes = new_figure(2, 3, size_in=(10.5, 6.0))
    for axis, solved in zip(axes, numbers.values(), strict=True):
        for (start, distance), line in zip(
            solved["distance_from"].items(), ("-", "--", ":"), strict=True
        ):
            steps = np.arange(1, len(distance) + 1)
            axis.loglog(steps, np.maximum(distance, _PLOT_FLOOR), line, label=f"From P = {start}")
        axis.set(xlabel="Steps", ylim=(_PLOT_FLOOR / 5, 1e3))
        axis.set_title(f"{solved['title']}\nlargest pole {solved['poles'][-1]:.3g}", fontsize=10)
    handles, _ = axes[0].get_legend_handles_labels()
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    figure.supylabel("Distance from the strong solution", fontsize=11)
    return figure


def _claims(systems: dict[str, _System], numbers: dict[str, dict[str, Any]]) -> list[Claim]:
    def near(subject: str, paper: str, found: Any, expected: Any, note: str = "") -> Claim:
        off = np.abs(found - expected).max() / max(np.abs(expected).max(), 1.0)
        return Claim(subject, paper, f"off by {off:.0e}" if off else "exactly", off < _EXACT, note)

    strong = {name: solved["strong"] for name, solved in numbers.items()}
    growth, r, spiral = systems["outside"].transition.item(), systems["on"].r, systems["spiral"]
    back = np.linalg.inv(spiral.transition).T
    seen = back @ spiral.observation.T
    psi = scipy.linalg.solve_discrete_lyapunov(back, seen @ seen.T / r)
    residuals = np.array([solved["residual"] for solved in numbers.values()])
    stuck = numbers["outside"]["distance_from"]["0"][-1]
    on_circle = [numbers[name] for name in ("on", "clock", "array")]
    slowest = max(solved["poles"][-1] for solved in on_circle)
    # Halving the steps doubles a distance that falls as 1/k, and leaves one that has stopped.
    distances = [solved["distance_from"]["100·I"] for solved in on_circle]
    powers = [math.log2(row[len(row) // 2 - 1] / row[-1]) for row in distances]
    return [
        near("Scalar, |F| ≤ 1", "P = 0", np.r_[strong["inside"], strong["on"]], 0.0),
        near("Scalar, |F| > 1", "P = (F² − 1)·R/H²", strong["outside"], (growth**2 - 1) * r),
        near("Its filter's pole", "1/F", numbers["outside"]["poles"], 1 / growth),
        near("Its recursion from P = 0", "stays at 0", strong["outside"] - stuck, 0.0),
        near("Q = 0, F⁻¹ stable", "P = Ψ⁻¹", strong["spiral"], np.linalg.inv(psi)),
        near("Its filter's poles", "those of F⁻¹", numbers["spiral"]["poles"], 1 / growth),
        near("Every case's solution", "solves the equation", residuals, 0.0),
        Claim(
            "Unreachable modes on the circle",
            "no stabilizing solution",
            f"largest pole {slowest:.6f}",
            abs(slowest - 1) < 1e-6,
        ),
        Claim(
            "Their recursion",
            "reaches the one solution",
            f"as 1/k^{min(powers):.2f}",
            min(powers) > 0.5,
            "The paper gives no rate. Such modes are only averaged, so a filter nears its steady "
            "state slowly. From P = 0 it never corrects them, and rounding errors grow.",
        ),
    ]


STUDY = Study(
    paper="Dasgupta, Brown and Wang, Steady State Kalman Filter Behavior for "
    "Unstabilizable Systems",
    parameters=RiccatiParameters,
    run=run,
)
