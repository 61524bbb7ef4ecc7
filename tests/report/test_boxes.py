"""Figures, movies and tables of rectangles and boxes."""

import csv
import io

import numpy as np
import pytest
from PIL import Image

import chfdm_cli as chfdm
from chfdm_cli.report.summary import setting_text
from tests.report.drawn import drawn
from tests.support import invoke, member

QUICK = {"m": 2, "T": 0.01, "samples": 1, "scheme": "semi-implicit"}
BOX = {
    "dimension": 3,
    "n": [6, 4, 5],
    "length": [3, 2, 5],
    "boundary": ["periodic", "dirichlet", "neumann"],
    "wall_value": "1 + z",
}


def simulated(**settings):
    return chfdm.simulate(member(**QUICK | settings))


def pictures(figure):
    return [axes for axes in figure.axes if axes.get_title().startswith("t = ")]


def shape_of(axes):
    box = axes.get_window_extent()
    return box.height / box.width


@pytest.mark.parametrize(("length", "aspect"), [([40, 1], 1 / 40), ([1e-4, 1], 64)], ids=str)
def test_a_picture_has_the_domains_shape_or_says_that_it_is_stretched(length, aspect):
    drawing = drawn(simulated(dimension=2, n=[8, 4], length=length))
    assert [shape_of(axes) for axes in pictures(drawing.figure)] == pytest.approx([aspect] * 3)
    assert any("stretched" in text for text in drawing.texts) == (aspect != length[1] / length[0])
    assert not drawing.faults()


def test_a_box_is_drawn_as_slices_through_its_middle():
    result = simulated(**BOX)
    drawing, u = drawn(result), result["u"][0, -1]
    *_, snapshot, across_z, across_y, across_x = pictures(drawing.figure)
    expected = {
        snapshot: ("y = 1", "x", "z", u[:, 2], 5 / 3),
        across_z: ("z = 2.5", "x", "y", u[:, :, 2], 2 / 3),
        across_y: ("y = 1", "x", "z", u[:, 2], 5 / 3),
        across_x: ("x = 1.25", "y", "z", u[2], 5 / 2),
    }
    for axes, (place, horizontal, vertical, values, aspect) in expected.items():
        assert axes.get_title() == f"t = 0.01, {place}"
        assert (axes.get_xlabel(), axes.get_ylabel()) == (horizontal, vertical)
        assert np.asarray(axes.collections[0].get_array()) == pytest.approx(values.T)
        assert shape_of(axes) == pytest.approx(aspect)
    assert not drawing.faults()
    with Image.open(invoke("plot", result.path, "--format", "gif").stdout.strip()) as movie:
        assert movie.n_frames == 3


def test_the_setting_names_every_axis_and_term():
    result = simulated(**BOX, source="-u", interpretation="stratonovich")
    text = setting_text(result)
    for part in ("periodic × dirichlet × neumann", "length = 3 × 2 × 5", "n = 6 × 4 × 5"):
        assert part in text
    for part in ("source = -u", "u = 1 + z on the walls", "stratonovich"):
        assert part in text
    assert "6 × 4 × 5" in invoke("info", "outputs").stdout


def test_the_csv_of_a_box_has_every_point():
    result = simulated(**BOX, samples=2, save__every=1)
    text = invoke("table", result.path, "--format", "csv").stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    table = np.array([[float(row[key]) for key in ("t", *"xyz", "mean", "std")] for row in rows])
    mesh = np.meshgrid(*(result[name] for name in ("time", *"xyz")), indexing="ij")
    expected = np.stack([*mesh, result["u_mean"], result["u_std"]], axis=-1).reshape(-1, 6)
    assert np.array_equal(table, expected)
    on_walls = table[table[:, 2] == 0]
    assert on_walls[:, 4] == pytest.approx(1 + on_walls[:, 3])


def test_a_ladders_tables_give_the_cells_along_each_axis():
    ladders = {"space": {"n": [4], "reference": 16}, "time": {"m": [1], "reference": 2}}
    result = chfdm.strong_order(member(**QUICK, dimension=2, n=[8, 4], strong_order=ladders))
    text = invoke("table", result.path).stdout
    assert "against n = 16 × 8, at m = 2" in text and "against m = 2, at n = 8 × 4" in text
    assert r"n = 16 $\times$ 8" in invoke("table", result.path, "--format", "latex").stdout


def test_a_sweep_may_vary_the_cells_of_each_axis():
    sweep = chfdm.simulate(member(**QUICK, dimension=2), vary={"n": [[8, 4], [4, 6]]})
    assert (sweep["run0_u_mean"].shape, sweep["run1_u_mean"].shape) == ((1, 9, 5), (1, 5, 7))
    assert "| [4, 6] |" in invoke("table", sweep.path).stdout
