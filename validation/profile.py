"""FiPy's example tanh1D: the largest distance from 1/(1 + exp(−x)) at T = 2,000."""

import chfdm_cli as chfdm
from validation.manufactured import PUBLISHED


def rows(output):
    result = chfdm.simulate(PUBLISHED / "fipy-profile.yaml", output=output)
    yield "n = 1,000", result["observable_error"][0, -1], 0, 1e-4
