"""Strong errors and their orders, against closed forms and runs 200 times as large."""

from collections.abc import Iterator

import numpy as np

from calibration.measure import Case, Check, Coverage
from chfdm_cli.config.schema import Config
from chfdm_cli.results.findings import Findings
from chfdm_cli.studies.strong_order.study import StrongOrder
from tests import oracles

# For each measure, the errors against the reference and against the next level.
Truth = dict[str, tuple[np.ndarray, np.ndarray]]


class StrongErrors(Case):
    @property
    def axis(self) -> str:
        return "space" if "strong_order.space" in self.settings else "time"

    def study(self, config: Config) -> StrongOrder:
        return StrongOrder(config, (self.axis,))

    def truth(self) -> Truth:
        study, batch = self.large_run(200)
        zeta = study.config.strong_order.zeta
        rows = {name.removeprefix(f"{self.axis}_"): values for name, values in batch.items()}

        def moment(values: np.ndarray) -> np.ndarray:
            return np.mean(np.abs(values) ** zeta, axis=0) ** (1 / zeta)

        at_x, profile = rows["difference"], rows["profile"]
        return {
            "x": (moment(at_x), moment(np.diff(at_x, axis=1))),
            "worst_x": (moment(profile).max(axis=1), moment(np.diff(profile, axis=1)).max(axis=1)),
        } | {
            name: (moment(rows[name]), moment(rows[f"next_{name}"])[:-1]) for name in ("l2", "max")
        }

    def checks(self, findings: Findings, truth: Truth) -> Iterator[Check]:
        ladder = findings.summary[self.axis]

        def check(kind: str, which: str, entry: dict, value: float, prefix: str = "") -> Coverage:
            return Coverage(kind, which, entry[f"{prefix}ci"], value, entry[f"{prefix}reliable"])

        for name, (_, to_next) in truth.items():
            order = -np.polyfit(np.arange(len(to_next)), np.log2(to_next), 1)[0]
            yield check("orders", name, ladder["norms"].get(name, ladder), order)
        errors, to_next = truth["x"]
        for index, level in enumerate(ladder["levels"]):
            which = f"level {index + 1}"
            yield check("errors at x", which, level, errors[index])
            if level["next"]:
                yield check("errors at x", f"{which} to the next", level["next"], to_next[index])
            if level["local_order_ci"]:
                local = np.log2(to_next[index - 1] / to_next[index])
                yield check("local orders", which, level, local, "local_order_")
            for name in ("l2", "max"):
                yield check("norms", f"{which} {name}", level[name], truth[name][0][index])
            yield check("largest over x", which, level["worst_x"], truth["worst_x"][0][index])


class LinearErrors(StrongErrors):
    """With ζ = 2, all but the norms have closed forms."""

    def truth(self) -> Truth:
        config = self.config()
        grids = [(grid.n, grid.m) for grid in self.study(config).ladder(self.axis)]
        points = np.linspace(0, np.pi, 2 * grids[-2][0] + 1)
        to_reference, to_next = (
            np.array([[oracles.linear_gap(*pair, config.T, x) for x in points] for pair in pairs])
            for pairs in (
                [(grid, grids[-1]) for grid in grids[:-1]],
                zip(grids[:-2], grids[1:-1], strict=True),
            )
        )
        return super().truth() | {
            "x": (to_reference[:, len(points) // 2], to_next[:, len(points) // 2]),
            "worst_x": (to_reference.max(axis=1), to_next.max(axis=1)),
        }


_SPACE = {"m": 8, "strong_order.space": {"n": [2, 4, 8, 16], "reference": 32}}
_TIME = {"n": 16, "strong_order.time": {"m": [2, 4, 8, 16], "reference": 64}}
_LINEAR = {"f": "-u", "sigma": 1, "strong_order.zeta": 2}
_QUENCH = {"n": 16, "T": "1/32", "sigma": 1, "u0": 0, "f": "60*(u^3 - u)"}
CASES = [
    LinearErrors("Linear, space", 256, _SPACE | _LINEAR, easy=True),
    LinearErrors("Linear, time", 256, _TIME | _LINEAR, easy=True),
    StrongErrors("Cubic, space", 256, _SPACE, easy=True),
    StrongErrors("Cubic, time", 100, _TIME),
    StrongErrors("zeta = 4, time", 256, _TIME | {"strong_order.zeta": 4}),
    StrongErrors("sigma = 2u, time", 256, _TIME | {"sigma": "2*u"}),
    StrongErrors(
        "sigma = 3u, zeta = 1, time", 256, _TIME | {"sigma": "3*u", "strong_order.zeta": 1}
    ),
    StrongErrors("sigma = 4u, f = 0, time", 256, _TIME | {"sigma": "4*u", "f": 0}),
    StrongErrors(
        "Deep quench, time",
        512,
        _QUENCH | {"strong_order.time": {"m": [64, 128, 256, 512], "reference": 1024}},
    ),
]
