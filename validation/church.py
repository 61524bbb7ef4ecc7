"""Church and others (2019), 1-D Cahn–Hilliard: when u(π) changes sign, within 0.1%."""

import numpy as np

import chfdm_cli as chfdm

_TIME = 8318.63  # from a separate spectral solver, at three resolutions
_PROBLEM = {"boundary": "periodic", "length": "2*pi", "kappa": "0.18^2", "sigma": 0, "samples": 1}
_START = "cos(2*x) + 0.01*exp(cos(x + 0.1))"
# Interfaces form within the first stage, and then creep. Each stage has its own step.
_STAGES = ((0.5, 20_000), (9.5, 2_000), (8_400, 84_000))


def rows(output):
    for name, method in (
        ("spectral, n = 129", {"laplacian": "spectral", "n": 129}),
        ("finite differences, n = 4,097", {"n": 4097}),
    ):
        yield name, _crossing(method), _TIME, 1e-3 * _TIME


def _crossing(method):
    """An odd n has a cell centre at π."""
    n, start, state = method["n"], 0.0, None
    for duration, steps in _STAGES:
        settings = {"u0": _START, "T": duration / 100, "m": steps // 100}
        config = chfdm.load_config(_PROBLEM | method | settings)
        for _ in range(100):
            u = chfdm.solve(config, np.zeros((1, config.m, n)), state)
            middle, state = u[0, :, n // 2], u[:, -1]
            if middle[-1] < 0:
                step = np.argmax(middle < 0) - 1
                return start + config.tau * (
                    step + middle[step] / (middle[step] - middle[step + 1])
                )
            start += config.T
    return np.inf
