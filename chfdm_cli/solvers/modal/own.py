"""A step of the user's own scheme, and the `step` object that it is given."""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import RunError
from chfdm_cli.problem.drift import drift_tree
from chfdm_cli.problem.grid import Grid
from chfdm_cli.problem.potential import potential_values
from chfdm_cli.problem.problem import Problem
from chfdm_cli.problem.schemes import OwnScheme
from chfdm_cli.simd.coefficients import coefficient
from chfdm_cli.solvers.modal.transforms import Transforms


class Step:
    """Its public names are promised to users: docs/schemes.md describes them."""

    def __init__(self, problem: Problem, grid: Grid, transforms: Transforms) -> None:
        self._problem, self._grid, self._transforms = problem, grid, transforms
        self._f, self._eigenvalues = coefficient(drift_tree(problem), True), -grid.eigenvalues
        self.tau, self.t, self.h, self.x = grid.tau, 0.0, grid.h, grid.nodes[grid.inner]
        self.kappa, self.mobility = problem.kappa, problem.mobility
        self.memory: dict[Any, Any] = {}

    def f(self, u: ArrayLike) -> Floats:
        return self._f(u)

    def f_slope(self, u: ArrayLike) -> Floats:
        return self._f.with_slope(u)[1]

    def potential(self, u: ArrayLike) -> Floats:
        return potential_values(self._problem, np.asarray(u, dtype=np.float64))

    def apply(self, g: Callable[[Floats], ArrayLike], v: ArrayLike) -> Floats:
        """g(−A)v. g may give each sample a multiplier of its own."""
        values, shape = np.asarray(v, dtype=np.float64), self._grid.shape
        multiplier = np.asarray(g(self._eigenvalues.copy()), dtype=np.float64)
        if values.shape[-len(shape) :] != shape:
            raise ValueError(f"step.apply needs an array that ends in {shape}, not {values.shape}")
        return self._transforms.from_modes(multiplier * self._transforms.to_modes(values))


class OwnStep:
    def __init__(
        self, problem: Problem, grid: Grid, transforms: Transforms, initial: Floats
    ) -> None:
        scheme = grid.method.scheme
        assert isinstance(scheme, OwnScheme) and scheme.function is not None
        self._name, self._function = scheme.name, scheme.function
        self._step, self._shape = Step(problem, grid, transforms), initial.shape

    @property
    def memory(self) -> dict[Any, Any]:
        return self._step.memory

    def __call__(self, u: Floats, kick: Floats | None, t: float) -> Floats:
        self._step.t = t
        # Copies, since the function may change its arguments or keep them in its memory.
        arguments = (np.zeros_like(u) if part is None else part.copy() for part in (u, kick))
        try:
            answer = self._function(*arguments, self._step)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "chfdm_cli" not in Path(frame.filename).parts]
            place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
            raise RunError(
                f"the scheme {self._name} raised {type(error).__name__}: {error}{place}, in the "
                f"step from t = {t:.6g}. Mend it. It is called as function(u, kick, step)."
            ) from error
        is_real = isinstance(answer, np.ndarray) and answer.dtype.kind == "f"
        if not is_real or answer.shape != self._shape:
            found = type(answer).__name__
            if isinstance(answer, np.ndarray):
                found = f"an array of {answer.dtype} of shape {answer.shape}"
            raise RunError(
                f"the scheme {self._name} returned {found}. It must return the next u: an array "
                f"of real numbers with u's shape, here {self._shape}."
            )
        return np.array(answer, dtype=np.float64, order="C")
