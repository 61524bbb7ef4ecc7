"""`regions` and t in observables."""

import itertools

import numpy as np
import pytest

import chfdm_cli as chfdm
from chfdm_cli.solvers.regions import count_regions
from tests.support import small


def by_flood_fill(inside, wraps):
    left, count = set(map(tuple, np.argwhere(inside))), 0
    while left:
        count, front = count + 1, [left.pop()]
        while front:
            node = front.pop()
            for axis, move in itertools.product(range(inside.ndim), (-1, 1)):
                other = list(node)
                other[axis] += move
                if wraps[axis]:
                    other[axis] %= inside.shape[axis]
                if tuple(other) in left:
                    left.remove(tuple(other))
                    front.append(tuple(other))
    return count


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_count_is_that_of_a_flood_fill(dimension):
    rng = np.random.default_rng(0)
    for boundary in itertools.product(("dirichlet", "periodic"), repeat=dimension):
        grid = small(dimension=dimension, n=[7, 2, 5][:dimension], boundary=boundary).grid
        shares = np.linspace(0, 1, 12).reshape(3, 4, *[1] * dimension)  # from empty to full
        inside = rng.random((3, 4, *grid.node_shape)) < shares
        wraps = [name == "periodic" for name in boundary]
        expected = [[by_flood_fill(field, wraps) for field in row] for row in inside]
        assert count_regions(grid, inside).tolist() == expected


def test_observables_know_the_time():
    observables = {"outer": "t*mass", "inner": "integral(t*u)", "bands": "regions(sin(40*t*x) > 0)"}
    result = chfdm.simulate(small(n=64, observables=observables | {"mass": "mass"}, samples=2))
    expected = result["observable_time"] * result["observable_mass"]
    np.testing.assert_allclose(
        [result["observable_outer"], result["observable_inner"]], [expected] * 2
    )
    assert result["observable_bands"][0, [0, -1]].tolist() == [0, 5]
    ladder = {"m": [2, 4], "reference": 16}
    errors = [
        chfdm.weak_order(small(weak_order__time=ladder), of=of, axis="time").summary["time"]
        for of in ("4*t*mass", "mass")
    ]
    assert errors[0]["levels"][0]["error"] == pytest.approx(errors[1]["levels"][0]["error"])


@pytest.mark.parametrize(
    ("of", "named"), [("t*mass", "in place of t"), ("regions(u > 0)", "regions")]
)
def test_a_tolerance_refuses_them_by_name(of, named):
    with pytest.raises(chfdm.InputError, match=named):
        chfdm.expect(small(), of=of, tolerance=0.1)
