"""Lists in n, length and boundary, and what the keys of the further terms refuse."""

import math

import pytest

import chfdm_cli as chfdm
from chfdm_cli.config.load import config_from_text
from chfdm_cli.studies.identity import scheme_identity
from tests.support import refusal, small, write_config

BOX = """\
parameters: {L: 2}
dimension: 3
n: [8, 4, 6]
length: [2*pi, L, 3*L]
boundary: [periodic, no-flux, dirichlet]
m: 4
T: 1
sigma: 0
u0: x*y*z
samples: 1
"""


def test_each_axis_has_its_own_entry():
    config = config_from_text(BOX, "test", "test")
    assert [(axis.n, axis.length, axis.boundary.name) for axis in config.grid.axes] == [
        (8, 2 * math.pi, "periodic"),
        (4, 2, "neumann"),
        (6, 6, "dirichlet"),
    ]
    assert config.density.place == (math.pi, 1, 3)
    stored = config_from_text(config.to_yaml(), "again", "again")
    assert stored == config
    assert chfdm.load_config(stored, {"L": 1}).length == (2 * math.pi, 1, 3)


def test_equal_entries_are_one_value_and_their_order_counts():
    square = small(dimension=2, n=[8, 8], length=["pi", "pi"], boundary=["dirichlet"] * 2)
    assert square == small(dimension=2) and square.n == 8
    wide, tall = (scheme_identity(small(dimension=2, n=n)) for n in ([8, 4], [4, 8]))
    assert wide != tall


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (["n=[8,4]"], "set `dimension: 2`"),
        (["dimension=2", "length=[1,2,3]"], "this has 3 for `dimension: 2`"),
        (["dimension=2", "n=[8,1]"], "from 2 to 8,192"),
        (["dimension=2", "n=[8,[4]]"], "not a list"),
        (["dimension=2", "length=[1,-1]"], "outside"),
        (["dimension=2", "boundary=[periodic,robin]"], "does not have 'robin'"),
        (["dimension=2", "length=[1,2]", "u0=x/length"], "'length' is unknown"),
        (["dimension=2", "length=[4,2]", "save.y=[3]"], "the domain [0, 2]"),
        (["dimension=2", "save.z=[1]"], "a plane has no z"),
        (["dimension=3", "parameters.z=1"], "z is a coordinate"),
        (["dimension=4"], "from 1 to 3"),
        (["source=y"], "'y' is unknown"),
        (["source=1/t"], "source: 1/t is not finite"),
        (["wall_value=u"], "'u' is unknown"),
        (["wall_value=1", "boundary=periodic"], "there are none"),
        (["mobility=1+x"], "may depend on u, but not on x"),
        (["mobility=log(u-2)", "scheme=exponential"], "is not finite at u"),
        (["interpretation=stratonovich", "noise=conservative"], "only in Itô's sense"),
        (["interpretation=anti-ito"], "Use one of ito, stratonovich"),
        (["start=[0,1,0]"], "one .npy file or one result"),
    ],
)
def test_a_refusal_says_why(settings, expected):
    arguments = [part for setting in settings for part in ("--set", setting)]
    assert expected in refusal("simulate", write_config(), *arguments)
