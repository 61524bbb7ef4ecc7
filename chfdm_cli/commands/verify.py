from typing import Any

import click

from chfdm_cli.commands.options import computing_options


@click.command()
@click.option(
    "--only",
    multiple=True,
    metavar="NAME",
    help="Check one claim, such as holder-time, or one family: strong-order, density, moments, "
    "holder, green, localisation or malliavin. Repeatable.",
)
@computing_options
def verify(only: tuple[str, ...], **options: Any) -> None:
    """Hold each of the paper's claims against measurements.

    The exit status is 1 if any claim fails.
    """
    from chfdm_cli.commands.invocation import Invocation

    invocation = Invocation(**options)
    config, runner = invocation.load(), invocation.runner

    from chfdm_cli.experiments import run_study
    from chfdm_cli.studies.verify.claims import select_claims
    from chfdm_cli.studies.verify.verification import evidence_studies, gather, pending

    claims = select_claims(only)
    if invocation.dry_run:
        invocation.predict(
            [*(study for study, _ in evidence_studies(config, claims)), pending(config, claims)]
        )
        return
    result = run_study(gather(config, claims, runner), runner)
    invocation.report(result)
    if any(claim["verdict"] == "fail" for claim in result.summary["claims"]):
        raise SystemExit(1)
