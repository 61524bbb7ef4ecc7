"""`of` may use the config's observables by name, within a formula too."""

import pytest

import chfdm_cli as chfdm
from tests.support import small

OPTIONS = {"equilibrium": {}, "weak_order": {"axis": "time"}, "expect": {"tolerance": 0.5}}


@pytest.mark.parametrize("experiment", OPTIONS)
def test_a_name_stands_for_its_formula_and_an_edit_of_that_is_seen(experiment):
    def run(of, size):
        config = small(observables={"size": size}, m=256)
        return getattr(chfdm, experiment)(config, of=of, **OPTIONS[experiment])

    named = run("(size - 1)^2", "1 + mass")
    assert named.summary["of"] == "(size - 1)^2"
    assert run("((1 + mass) - 1)^2", "1 + mass").computed == 0
    assert named.path != run("(size - 1)^2", "2 + mass").path


def test_within_a_formula_a_built_in_name_keeps_its_meaning():
    def of(**settings):
        return small(weak_order__of="2*mass", **settings).weak_order.of.canonical()

    assert of(observables={"mass": "energy"}) == of()
