"""The Allen–Cahn data of Raissi's physics-informed networks: u(1, 0), within 0.1%."""

import chfdm_cli as chfdm

_VALUE = 0.029580
# The domain (−1, 1) is moved to (0, 2). An odd n has a cell centre in its middle.
_PROBLEM = {"equation": "allen-cahn", "boundary": "periodic", "length": 2, "kappa": 1e-4}
_PROBLEM |= {"f": "5*(u^3 - u)", "u0": "(x - 1)^2*cos(pi*(x - 1))", "sigma": 0, "samples": 1}
_METHOD = {"scheme": "exponential-2", "laplacian": "spectral", "T": 1, "m": 2000}


def rows(output):
    for n in (1125, 2025):
        result = chfdm.simulate(_PROBLEM | _METHOD | {"n": n, "save": {"x": [1]}}, output=output)
        yield f"n = {n}", result["u"][0, -1, 0], _VALUE, 1e-3 * _VALUE
