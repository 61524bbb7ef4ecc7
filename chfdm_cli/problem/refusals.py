"""Terms and methods that do not go together, and estimates that know only some terms."""

from collections.abc import Collection

from chfdm_cli.errors import InputError
from chfdm_cli.problem.method import Method
from chfdm_cli.problem.problem import Problem
from chfdm_cli.schemes.own import OwnScheme

# The fields of Problem that make a plain gradient flow: Itô noise, a constant mobility, no source,
# and u = 0 on any walls. Closed forms and the multilevel estimators are derived for these alone.
PLAIN_TERMS = frozenset(
    ("f", "potential", "cutoff", "sigma", "u0", "equation", "domain", "kappa", "mobility", "noise")
)
_AS_IN_A_CONFIG = {
    "mobility_in_u": "a `mobility` that depends on u",
    "stratonovich": "`interpretation: stratonovich`",
}


def terms_beyond(problem: Problem, known: Collection[str] = PLAIN_TERMS) -> list[str]:
    """The problem's terms that are not among those `known`, as a message names them."""
    names = sorted(problem.given_terms.difference(known))
    return [_AS_IN_A_CONFIG.get(name, f"`{name}`") for name in names]


def refuse_unsupported(problem: Problem, method: Method) -> None:
    scheme = method.scheme
    if isinstance(scheme, OwnScheme):
        # The function's `step` offers it these, and whether it takes the source is seen as it runs.
        if unknown := terms_beyond(problem, {*PLAIN_TERMS, "source", "stratonovich"}):
            raise InputError(
                f"the scheme {scheme.name} would ignore {unknown[0]}, which a scheme of your own "
                "is not given. Use one of chfdm's, such as `scheme: semi-implicit`."
            )
    elif scheme.implicit_share and problem.mobility_in_u is not None:
        raise InputError(
            f"scheme: {scheme.name} is implicit, and cannot take a `mobility` that depends on u. "
            "Use `scheme: semi-implicit`, `exponential` or `exponential-2`."
        )
