"""Figures, judged by what is drawn: the boxes of their labels, their colours and their names."""

import shutil
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from PIL import Image

import chfdm_cli as chfdm
from chfdm_cli.report.figures.colours import colour_scale
from chfdm_cli.report.figures.ensemble import ensemble_figure
from chfdm_cli.report.figures.fonts import supply_fonts
from chfdm_cli.report.figures.layout import ClearLayout, name_ticks
from tests.report.drawn import drawn, recording
from tests.support import ROOT, invoke, run_json, small, write_config

RELEASED = sorted((ROOT / "tests" / "data" / "format-1").glob("*.h5"))
LONG_NAME = "the_amount_of_the_second_species_that_has_left_the_mixed_state"


def in_units(T, length, size, **settings):
    """One linear problem, in other units of time, length and u."""
    return {
        "equation": "allen-cahn",
        "f": 0,
        "T": T,
        "length": length,
        "kappa": length**2 / T / 100,
        "sigma": 0,
        "parameters__W": size,
        "u0": "W*sin(pi*x/length)",
        **settings,
    }


def crowded_numbers(axes):
    axes[0].set_xlim(0, 6048000)
    axes[0].ticklabel_format(style="plain")


def crowded_decades(axes):
    axes[0].set(xscale="log", xlim=(1, 1e5))
    axes[0].set_xticks(np.geomspace(1, 1e5, 16), [f"{x:.0f}" for x in np.geomspace(1, 1e5, 16)])


def crowded_names(axes):
    name_ticks(axes[0].xaxis, ["backward Euler", "Crank–Nicolson", "exponential"])
    axes[0].set_xlim(-0.5, 2.5)


def long_titles(axes):
    for one in axes:
        one.set_title(LONG_NAME)


def long_legend(axes):
    axes[1].plot([], [], label=2 * LONG_NAME)
    axes[1].legend(loc="upper left")


def crowded_bars(axes):
    axes[0].bar_label(axes[0].bar(range(6), 1), ["1,000,000"] * 6, fontsize=7)


@pytest.mark.parametrize(
    "fill",
    [crowded_numbers, crowded_decades, crowded_names, long_titles, long_legend, crowded_bars],
)
@pytest.mark.filterwarnings("ignore:constrained_layout not applied")
def test_the_check_finds_a_bad_figure_and_the_layout_mends_it(fill):
    def drawing(layout):
        figure = Figure((5, 2), layout=layout)
        fill(figure.subplots(1, 2))
        with recording() as found:
            figure.savefig("figure.png")
        return found

    assert drawing("constrained").faults()
    mended = drawing(ClearLayout())
    assert mended.faults() == []
    assert fill is not crowded_names or "Crank–Nicolson" in mended.texts


@pytest.mark.parametrize(
    "path", [p for p in RELEASED if "evidence" not in p.name], ids=lambda path: path.stem
)
def test_no_labels_overlap_in_any_kind_of_result(path):
    assert drawn(chfdm.open_result(shutil.copy(path, "."))).faults() == []


@pytest.mark.parametrize(
    ("dimension", "units"), [(1, (604800, 123456, 3e9)), (2, (3.7e-9, 2.5e-7, 1e-12))]
)
def test_no_labels_overlap_in_si_units_with_long_names(dimension, units):
    observables = {LONG_NAME: "W*mass", "质量" * 20: "maximum(u)"}
    settings = in_units(*units, dimension=dimension, m=4, samples=1, observables=observables)
    result = chfdm.simulate(small(**settings))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        figure, movie = drawn(result), drawn(result, "gif")
    assert figure.faults() == movie.faults() == []
    lettering = "".join(figure.texts).replace("\n", "")
    assert LONG_NAME in lettering and "W·mass" in lettering and "质量" * 20 in lettering
    assert "u₀ = W·sin" in lettering
    with Image.open(result.path.with_suffix(".gif")) as frames:
        assert frames.convert("RGB").getpixel((0, 0)) == (255, 255, 255)


def test_no_labels_overlap_in_a_sweep():
    settings = in_units(604800, 1e-6, 1, samples=1, observables={"mass": "mass"})
    config = write_config(**settings, **{f"parameters__{LONG_NAME}": 1})
    values = ("--vary", f"parameters.{LONG_NAME}=1,2", "--vary", "parameters.W=1e-9,2e-9")
    drawing = drawn(chfdm.open_result(run_json("simulate", config, *values, "--no-plot")["file"]))
    assert drawing.faults() == []
    assert not any("deviation" in text or "sample" in text for text in drawing.texts)


@pytest.mark.parametrize(
    ("potential", "values", "expected"),
    [
        ("u^2*(1-u)^2", (-0.02, 1.01), (-0.02, 1.02)),
        ("u^2*(1-u)^2", (0, 1), (0, 1)),
        ("u^2*(1-u)^2", (-1, 1), (-1, 2)),  # white between the phases, and not in one
        ("u^2*(1-u)^2", (0.29, 0.31), (0.29, 0.31)),  # no phases yet
        ("u^2*(1e28-u)^2/1e56", (-1e26, 1e28), (-1e26, 1.01e28)),
        ("u^2*(1e-9-u)^2", (-1e-11, 1e-9), (-1e-11, 1.01e-9)),
        ("u*log(u) + (1-u)*log(1-u) + 10*u*(1-u)", (5e-5, 0.9), (5e-5, 1 - 5e-5)),
        ("(u-0.3)^2*(0.7-u)^2", (0.29, 0.7), (0.29, 0.71)),
        ("(u^2-1)^2", (-0.4, 1.2), (-1.2, 1.2)),
        ("(u^2-1)^2", (0.9, 1.1), (0.9, 1.1)),
        ("0", (-0.01, 1), (-0.01, 1)),
        ("u^2", (-0.8, 1), (-1, 1)),
        ("u^2", (0, 0), (-1, 1)),
        ("u^2", (2, 2 + 1e-15), (1.9, 2.1)),
    ],
)
def test_the_colour_scale_fits_the_phases(potential, values, expected):
    scale = colour_scale(np.array(values), small(potential=potential, u0=0.5).f)
    assert (scale["vmin"], scale["vmax"]) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("dimension", [1, 2])
def test_a_concentration_is_coloured_from_zero_to_one(dimension):
    settings = {"equation": "allen-cahn", "boundary": "neumann", "potential": "u^2*(1-u)^2"}
    settings |= {"kappa": 1e-3, "sigma": 0, "u0": "x < 1", "m": 2, "samples": 1}
    result = chfdm.simulate(small(**settings, dimension=dimension))
    figures = [ensemble_figure(result)]
    if dimension == 2:
        figures.append(drawn(result, "gif").figure)
    for figure in figures:
        assert figure.findobj(QuadMesh)[0].get_clim() == pytest.approx((0, 1), abs=1e-3)


def test_a_letter_comes_from_any_font_that_has_it_or_earns_one_note():
    """matplotlib ships STIX, which has the Japanese の that its usual font lacks."""
    stix = Path(matplotlib.get_data_path()) / "fonts" / "ttf" / "STIXGeneral.ttf"
    supplied, bare = Figure((1, 1)), Figure((1, 1))
    for figure, files in ((supplied, [__file__, str(stix)]), (bare, [])):
        figure.suptitle("の")
        supply_fonts(figure, files)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        supplied.savefig("figure.png")
    assert supplied.get_supxlabel() == "" and "No installed font" in bare.get_supxlabel()


def test_a_parameter_keeps_its_capitals_in_tables():
    config = write_config(parameters={"W": 1, "Eps": 1}, f="W*u/Eps", weak_order__samples=2)
    shown = invoke("weak-order", config, "--axis", "time", "--of", "W*mass", "--no-plot").stdout
    assert "f = W*u/Eps" in shown and "of W*mass" in shown
    assert "of = W*mass" in invoke("info").stdout
