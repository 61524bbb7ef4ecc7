"""Checks written settings against the schema, and fills in the defaults."""

import math
import re
from typing import Any

from chfdm_cli import limits
from chfdm_cli.config.advice import OWN_SCHEME_ADVICE, unknown_key
from chfdm_cli.config.entry import Entry, normal_key, to_python
from chfdm_cli.config.experiment_settings import experiment_settings
from chfdm_cli.config.problem_settings import parameter_name, problem_settings, refuse_undefined
from chfdm_cli.config.schema import KEYS, METHOD_KEYS, OWN_SCHEME, Config, Named
from chfdm_cli.config.section import Section
from chfdm_cli.errors import InputError, warn
from chfdm_cli.problem.method import LAPLACIANS
from chfdm_cli.schemes import SCHEMES


def build_config(settings: Entry, name: str) -> Config:
    top = Section(settings, KEYS)
    vary = _vary(top)
    problem = problem_settings(top, vary)
    n = top.required("n", "64").whole(2, limits.CELLS[problem["dimension"]])
    final_time = top.required("T", "0.25").real(limits.SHORTEST_TIME, limits.LONGEST_TIME)
    m = _step_count(top, final_time)
    if top.formulas.keys() & {"T", "tau", "m"}:  # the other form of the step must follow them
        top.formulas["tau" if top.optional("m") else "m"] = None
    samples = top.required("samples", "10000").whole(1, limits.SAMPLES)
    reference = top.section("compare_with", METHOD_KEYS)
    compared = {key: value for key, value in _method(reference).items() if reference.optional(key)}
    for key in METHOD_KEYS:
        reference.tell_default(key, "the config's own")
    written = settings.content if vary and isinstance(settings.content, dict) else {}
    config = Config(
        n=n,
        m=m,
        T=final_time,
        samples=samples,
        seed=top.field("seed", 0).whole(0, limits.SEED),
        **problem,
        **_method(top),
        vary=vary,
        compare_with=Named(tuple(compared.items())) or None,
        **experiment_settings(top, problem["length"], problem["dimension"], final_time, samples),
        name=name,
        _formulas=top.formulas,
        _written={key: to_python(written[key.lower()]) for key in KEYS if key.lower() in written},
    )
    refuse_undefined(top, config)
    for message in top.missing_values():
        warn(message)
    for name, field in top.named("parameters", ""):
        if field.entry.origin.startswith("--set") and parameter_name(top, name) not in top.used:
            warn(f"{field.entry.origin}: nothing uses the parameter {name}. Check its name.")
    return config


def _method(section: Section) -> dict[str, Any]:
    scheme = section.field("scheme", "backward-euler")
    is_own = re.fullmatch(OWN_SCHEME + r"\w*", scheme.text)
    if ".py" in scheme.text:
        scheme.refuse("a config never runs code. Give your own scheme with --scheme-from")
    return {
        "scheme": scheme.text if is_own else scheme.choice(list(SCHEMES), OWN_SCHEME_ADVICE),
        "stabilisation": section.field("stabilisation", 0).real(0, limits.LARGEST),
        "laplacian": section.field("laplacian", LAPLACIANS[0]).choice(LAPLACIANS),
    }


def _vary(top: Section) -> Named[list[Any]]:
    pairs = []
    for key, field in top.named("vary", "`parameters.eps: [0.1, 0.05]`"):
        values = to_python(field.entry)
        if not isinstance(values, list) or not values:
            field.refuse("it must be a list of values, such as [0.1, 0.05], or a range")
        if key.lower().startswith("vary"):
            field.refuse("a sweep cannot vary itself. Vary several keys for their product")
        if normal_key(first := key.partition(".")[0]) not in map(normal_key, KEYS):
            raise InputError(f"{field.entry.origin}: {unknown_key('', first, KEYS)}")
        pairs.append((key, values))
    return Named(tuple(pairs))


def _step_count(top: Section, final_time: float) -> int:
    given_count = top.optional("m")
    if given_count and not top.optional("tau"):
        return given_count.whole(1, limits.STEPS)
    given_size = top.required("tau", "2^-10")
    tau = given_size.real(
        final_time / limits.STEPS,
        final_time,
        f"[{final_time / limits.STEPS:g}, {final_time:g}], which gives from 1 to "
        f"{limits.STEPS:,} steps up to T",
    )
    ratio = final_time / tau
    m = round(ratio)
    if abs(ratio - m) > 1e-9 + 1e-14 * m:
        fewer, more = math.floor(ratio), math.ceil(ratio)
        given_size.refuse(
            f"T/tau = {ratio:.12g} is not a whole number of steps, for T = {final_time:g} "
            f"({top.required('T', '').entry.origin}). Use `tau: {final_time:.15g}/{fewer}` or "
            f"`tau: {final_time:.15g}/{more}` (that is, `m: {fewer}` or `m: {more}`), "
            f"or `T: {m * tau:.15g}`"
        )
    if given_count and given_count.whole(1, limits.STEPS) != m:
        given_count.refuse(
            f"{given_count.text} disagrees with tau ({given_size.entry.origin}), which gives "
            f"{m} steps. Keep one of them"
        )
    return m
