"""Every config that loads is stored and read back the same."""

import random
import warnings
from collections import Counter
from pathlib import Path

import h5py
import pytest
import yaml

import chfdm_cli as chfdm
from chfdm_cli.config.load import config_from_text
from chfdm_cli.config.overrides import parse_assignment
from chfdm_cli.config.variation import parse_variation, sweep_runs
from chfdm_cli.results.sources import load
from tests.support import small

NAMES = [
    *("null", "Null", "NULL", "nuLL", "none", "None", "true", "no", "on", "nan", "inf", "_"),
    *("E", "W", "U", "M", "Pi", "J", "length", "kappa", "and", "not", "hypot", "range", "e1"),
    *("ε", "Δ", "λ", "Λ", "τ", "ß", "x₁", "ａ", "温度", "é", "ΑΣ", "a" * 64, "Long" * 40),
]
ODD_TEXT = ["none", "null", "~", "", " ", "a=1", "a:b", "a\n```", "\ufffd", "\x00", "'", "<<", "é"]
PIECES = ["½", "π", "10⁻²", "2E-1", "1 000", "(1 ≤ 2)", "max(1, 2, 3)", "(1 or not 0)", "e"]


class Draw(random.Random):
    """Settings as a mapping. Most are valid."""

    def expression(self, names, variables=()):
        if names and self.random() < 0.3:
            return self.choice(names)
        pieces = [*PIECES, *names, *variables, *(f"(0 < 1 and {v} == 0)" for v in variables)]
        text, length = self.choice(pieces), self.choice([0, 30, 150, 400])
        while len(text) < length:
            text += self.choice([" + ", " − ", "+", " +\n", "\xa0+ "]) + self.choice(pieces)
        if self.random() < 0.1:  # under the limit as typed, and over it when spelt out
            text = "+".join(["(" + "×".join("½π" * 8) + ")"] * 28)
        return text

    def names(self, choices, count):
        return list({name.lower(): name for name in self.sample(choices, count)}.values())

    def number(self, names):
        return self.choice([*names, 1, 1.0, "½ + ½"])

    def settings(self):
        names, observed = self.names(NAMES, 3), self.names(NAMES[:-1], 2)
        settings = {
            "parameters": {name: self.number(names[:at]) for at, name in enumerate(names)},
            "n": 4,
            "T": self.number(names),
            self.choice(["tau", "τ", "m"]): self.number(names),
            "sigma": self.expression(names, ["u", "t", "x"]),
            "u0": self.expression(names, ["x", "rand()"]),
            "samples": self.number(names),
        }
        optional = {
            self.choice(["f", "potential"]): self.expression(names, ["u"]),
            **{key: self.number(names) for key in ("kappa", "length", "cutoff", "seed")},
            "boundary": self.choice(["no-flux", "Periodic", None]),
            "dimension": 2,
            "observables": {name: self.expression(names, ["mass", "energy"]) for name in observed},
            "save": {"x": [0.5, self.number(names)], "times": self.number(names)},
            "compare_with": {"stabilisation": self.number(names)},
        }
        settings |= dict(self.sample(list(optional.items()), self.randint(0, len(optional))))
        if "observables" in settings:
            settings[self.choice(["expect", "weak_order"])] = {"of": self.choice(observed)}
        if self.random() < 0.2:
            settings |= {"noise": "colored", "spectrum": self.choice(["1/(1 + λ)", 1])}
        return settings

    def sweep(self, settings):
        names = list(settings["parameters"])
        choices = [
            ("sigma", [self.expression(names, ["t"]), self.choice(names)]),
            (self.choice(["", "parameters."]) + names[-1], [1, "2/2"]),
            ("cutoff", [None, self.number(names)]),
            ("seed", ["range(2)"]),
            ("expect.of", list(settings.get("observables", ["mass"]))),
            ("kappa", [1, self.choice(ODD_TEXT)]),
        ]
        return dict(self.sample(choices, self.randint(1, 2)))


def from_file(draw, settings, vary):
    style = {"allow_unicode": draw.random() < 0.5, "width": draw.choice([20, 80, 10**6])}
    text = yaml.safe_dump(settings | {"vary": vary}, sort_keys=False, **style)
    Path("config.yaml").write_text(text, encoding="utf-8")
    return chfdm.load_config("config.yaml")


def from_mapping(draw, settings, vary):
    return chfdm.load_config(settings | {"vary": vary})


def from_overrides(draw, settings, vary):
    return chfdm.load_config(None, settings | {f"vary.{key}": vary[key] for key in vary})


def from_command_line(draw, settings, vary):
    def typed(value):
        return "null" if value is None else repr(" ".join(str(value).split()))

    overrides = []
    for key, value in settings.items():
        for inner, item in value.items() if isinstance(value, dict) else [("", value)]:
            text = f"[{', '.join(map(typed, item))}]" if isinstance(item, list) else typed(item)
            overrides.append(parse_assignment(f"{key}.{inner}".rstrip(".") + f"={text}"))
    overrides += [parse_variation(f"{key}={','.join(map(typed, vary[key]))}") for key in vary]
    return load(None, overrides)


def runs_or_refusal(config):
    try:
        return sweep_runs(config) if config.vary else []
    except chfdm.InputError:
        return "refused"


def assert_read_back(config):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = config_from_text(config.to_yaml(), "stored", config.name)
    assert again == config
    assert chfdm.load_config(again) == config
    return again


@pytest.mark.parametrize("route", [from_file, from_mapping, from_overrides, from_command_line])
def test_every_config_that_loads_is_read_back_the_same(route, count=24):
    draw, seen = Draw(route.__name__), Counter()
    for index in range(count):
        settings = draw.settings()
        try:
            config = route(draw, settings, {} if index % 3 else draw.sweep(settings))
        except chfdm.InputError:
            continue
        again = assert_read_back(config)
        assert list(again.parameters) == list(config.parameters)
        assert set(again.parameters) == set(settings["parameters"])
        assert runs_or_refusal(again) == runs_or_refusal(config)
        seen["sweeps" if config.vary else "single"] += 1
    assert seen["single"] > count / 3 and seen["sweeps"] > count / 6


def test_a_value_may_be_folded_at_any_space():
    for padding in range(1, 21):
        assert_read_back(small(sigma="1" * padding + " + (0 < 1 and t == 0)" * 6))


def test_a_parameter_named_length_keeps_its_point():
    config = small(parameters={"Length": 1}, density__x="length/2")
    assert assert_read_back(config).density.x == 0.5


@pytest.mark.parametrize("text", ODD_TEXT)
def test_a_sweep_of_any_text_is_read_back_or_refused(text):
    for values in ([text], [{text: 1}]):
        try:
            config = small(vary={"kappa": values})
        except chfdm.InputError as error:
            assert "the overrides" in str(error)
        else:
            assert_read_back(config)


def test_a_result_opens_with_the_config_that_made_it():
    config = small(
        parameters={"null": 2, "None": 0.5, "W": 1},
        kappa="null",
        sigma="none",
        u0="+".join(["(" + "×".join("½π" * 8) + ")/99"] * 25),
        observables={"none": "W*mass"},
        expect__of="none",
        samples=2,
    )
    result = chfdm.simulate(config)
    assert chfdm.open_result(result.path).config == config
    assert "observable_none" in result and "W*mass" in result.config.to_yaml()


def test_a_scheme_whose_name_has_no_letter_is_read_back():
    def _(u, kick, step):
        return u + kick

    result = chfdm.simulate(small(samples=2), scheme=_)
    assert chfdm.open_result(result.path).config.scheme == result.config.scheme


def test_what_earlier_releases_stored_and_could_not_read_now_opens():
    path = chfdm.simulate(small(samples=2)).path
    with h5py.File(path, "r+") as file:
        file.attrs["config"] = (
            "n: 8\nm: 16\nT: 0.25\nsigma: 1 + where(x < 1, 1, 0) + 0 +\n  t == 0\nu0: none\n"
            "samples: 2\ncutoff: null\nkappa: 'null'\nparameters: {'null': 2.0, none: 3.0}\n"
            "observables: {None: mass}\nexpect: {of: None, t: null}\n"
        )
    config = chfdm.open_result(path).config
    assert (config.kappa, config.u0(0.0), config.cutoff) == (2, 3, None)
    assert str(config.sigma).endswith("+ t == 0") and str(config.expect.of) == "None"
