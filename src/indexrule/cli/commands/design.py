"""``indexrule design``: what each rule for a planned trial gains and risks."""

import re
from typing import Annotated, Any

import typer

from indexrule.cli.bayes_options import LIMITS, MinShare, Prior
from indexrule.cli.options import DISCOUNT, Scheduler, Seed, option, with_options
from indexrule.cli.output import answering
from indexrule.cli.progress import progress_bar
from indexrule.models.errors import ModelError

_OPTIONS = {
    "block": option(
        int, "--block", "N", "Subjects who are randomised at a time, such as 9. Default: 1."
    ),
    "rules": option(
        list[str],
        "--rule",
        "NAME",
        "A rule to compare with equal shares: gittins, controlled or thompson. May be repeated. "
        "Default: all.",
    ),
    "control": option(str, "--control", "ARM", "The control arm, such as B. Default: the first."),
    "min_share": MinShare,
    "prior": Prior,
    "test": option(
        str,
        "--test",
        "fisher|z",
        "The final test of every rule, such as z. Default: fisher for gittins, z for the others.",
    ),
    "significance": option(
        float, "--significance", "P", "One-sided level of the test, such as 0.025. Default: 0.05."
    ),
    "replications": option(
        int, "--replications", "N", "Trials to simulate, such as 50000. Default: 10000."
    ),
    "seed": Seed,
}


@answering
@with_options(_OPTIONS, DISCOUNT, LIMITS)
def design(
    rates: Annotated[
        list[str],
        typer.Option(
            "--rates",
            metavar="RATE...",
            help="Each arm's true chance of success, such as 0.3 0.45 or placebo=0.3,drug=0.45.",
        ),
    ],
    subjects: Annotated[
        int, typer.Option("--subjects", metavar="N", help="Subjects in the trial, such as 400.")
    ],
    more_rates: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    scheduler: Scheduler = None,
    **options: Any,
) -> object:
    """Simulate a planned trial, with each rule's gains and risks.

    The rules are the forward-looking Gittins rule, its controlled form, Thompson sampling and equal
    shares. Arms without names are called A, B, C and so on. The discount is 0.99 by default.
    """
    from indexrule.cli.cluster import executor_at
    from indexrule.workflows.design import compare_designs

    if more_rates and len(rates) > 1:  # the parser does not keep the order between the two lists
        raise ModelError("give all the rates after one --rates, or each after its own")
    named = _named_rates([*rates, *(more_rates or ())])
    with executor_at(scheduler) as executor, progress_bar("Simulating") as progress:
        return compare_designs(named, subjects, executor=executor, progress=progress, **options)


def _named_rates(words: list[str]) -> dict[str, float]:
    """Return the rates by arm, from words such as ``0.3``, ``30%`` and ``drug=0.45,other=0.4``."""
    rates: dict[str, float] = {}
    items = [x for word in words for x in re.split("[,;]" if "=" in word else r"[,;\s]", word)]
    for place, item in enumerate(filter(str.strip, items)):
        name, _, text = (part.strip() for part in item.rpartition("="))
        name = name or (chr(ord("A") + place) if place < 26 else f"arm {place + 1}")
        if name in rates:
            raise ModelError(f"rates= names the arm {name!r} twice; give each arm its own name")
        try:
            rates[name] = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            raise ModelError(
                f"{item!r} in rates= is not a chance of success; write 0.3, 30% or NAME=0.3"
            ) from None
    return rates
