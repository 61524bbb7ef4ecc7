"""NIST's PFHub benchmark 8a: the solid fraction at t = 50, within 0.5% of Guyer's FiPy runs."""

import chfdm_cli as chfdm

# By the seed's radius. The critical one is 5, so the first shrinks and the last grows.
_FRACTION = {4.95: 0.007227, 5: 0.008460, 5.05: 0.009616}
_PROBLEM = {"equation": "allen-cahn", "dimension": 2, "boundary": "periodic", "length": 100}
_PROBLEM |= {"potential": "u^2*(1 - u)^2 - u^3*(10 - 15*u + 6*u^2)*sqrt(2)/30", "sigma": 0}
_METHOD = {"scheme": "exponential-2", "n": 250, "T": 50, "tau": 0.05, "samples": 1}
_OUTPUT = {"observables": {"solid": "mass/100^2"}, "save": {"paths": 0}}


def rows(output):
    for radius, fraction in _FRACTION.items():
        u0 = f"(1 - tanh((hypot(x - 50, y - 50) - {radius})/sqrt(2)))/2"
        result = chfdm.simulate(_PROBLEM | _METHOD | _OUTPUT | {"u0": u0}, output=output)
        yield f"radius {radius}", result["observable_solid"][0, -1], fraction, 5e-3 * fraction
