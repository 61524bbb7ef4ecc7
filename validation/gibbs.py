"""The stationary Gibbs law, known from transfer matrices: moments within 4 standard errors."""

from scipy.stats import sem

import chfdm_cli as chfdm

_PROBLEM = {"n": 16, "length": 4, "kappa": 0.25, "mobility": 2, "sigma": 1, "u0": 0, "T": 100}
_RUN = {"tau": 2**-10, "scheme": "crank-nicolson", "samples": 1024}
_SAVE = {"x": [2], "times": [k / 4 for k in range(80, 401)], "paths": 0}
_MOMENTS = {2: 0.581280, 4: 0.713590}


def rows(output):
    for equation, noise in (("allen-cahn", "white"), ("cahn-hilliard", "conservative")):
        config = _PROBLEM | _RUN | {"equation": equation, "noise": noise, "save": _SAVE}
        u = chfdm.simulate(config, output=output)["u"][..., 0]
        for power, exact in _MOMENTS.items():
            averages = (u**power).mean(axis=1)
            yield f"{equation}, {noise}: E u^{power}", averages.mean(), exact, 4 * sem(averages)
