"""A user's function as a scheme. It is called as function(u, kick, step), on plain arrays."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from chfdm_cli.arrays import Floats
from chfdm_cli.errors import InputError, RunError
from chfdm_cli.schemes.scheme import Scheme, Step
from chfdm_cli.schemes.terms import Field, Terms


@dataclass(frozen=True, kw_only=True)
class OwnScheme(Scheme):
    """Unlike our schemes, it may keep values from step to step, in `step.memory`."""

    function: Callable[..., Any] = field(compare=False)
    # New at each call of chfdm, so that nothing cached under a config outlives an edit.
    call: str

    def step_for(self, terms: Terms) -> Step:
        user_step = terms.for_user()

        def step(u: Field, kick: Field, t: float) -> Field:
            user_step.t = t
            try:
                # Copies, since the function may change its arguments or keep them in its memory.
                answer = self.function(u.values.copy(), kick.values.copy(), user_step)
            except (Exception, SystemExit) as error:
                raise RunError(self._what_it_raised(error, t)) from error
            if ignored := user_step._ignored_term():
                raise InputError(
                    f"the scheme {self.name} ignores {ignored}: it never calls step.source. Add "
                    "step.tau * step.source(u) to its step, or use one of chfdm's schemes."
                )
            return terms.from_values(self._checked(answer, u.values.shape))

        return step

    def _what_it_raised(self, error: BaseException, t: float) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if "chfdm_cli" not in Path(frame.filename).parts]
        place = f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
        return (
            f"the scheme {self.name} raised {type(error).__name__}: {error}{place}, in the "
            f"step from t = {t:.6g}. Mend it. It is called as function(u, kick, step)."
        )

    def _checked(self, answer: Any, shape: tuple[int, ...]) -> Floats:
        if not isinstance(answer, np.ndarray):
            found = type(answer).__name__
        elif answer.dtype.kind != "f" or answer.shape != shape:
            found = f"an array of {answer.dtype} of shape {answer.shape}"
        else:
            return np.array(answer, dtype=np.float64, order="C")
        raise RunError(
            f"the scheme {self.name} returned {found}. It must return the next u: an array "
            f"of real numbers with u's shape, here {shape}."
        )
