"""``indexrule index``: rank the states of a model, and say which machine goes next."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from indexrule.cli.options import (
    Csv,
    Decimal,
    Discount,
    DiscountRate,
    Encoding,
    Json,
    MaxFileSize,
    MaxMemory,
    MaxStates,
    Normalize,
    Report,
    Save,
    Sheet,
)
from indexrule.cli.output import emit
from indexrule.cli.progress import notice
from indexrule.models.errors import ModelError

if TYPE_CHECKING:
    from indexrule.models.model import Model
    from indexrule.workflows.arms import Solution


def _table(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="FILE", help=help, readable=False)


def index(
    model: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL", help="A TOML or JSON model file, or a table.", readable=False
        ),
    ],
    rewards: Annotated[Path | None, _table("--rewards", "A table of state and reward.")] = None,
    costs: Annotated[
        Path | None, _table("--costs", "A table of state and cost, which idle machines pay.")
    ] = None,
    discount: Discount = None,
    discount_rate: DiscountRate = None,
    at: Annotated[
        list[str] | None,
        typer.Option(
            "--at",
            metavar="STATE",
            help="A machine's present state; repeat it for each. With several arms: ARM:STATE.",
        ),
    ] = None,
    normalize: Normalize = False,
    operated_pays: Annotated[
        bool, typer.Option("--operated-pays", help="Charge the machine being worked on too.")
    ] = False,
    json: Json = False,
    csv: Csv = False,
    report: Report = None,
    save: Save = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    max_file_size: MaxFileSize = None,
    max_memory: MaxMemory = None,
    max_states: MaxStates = None,
) -> None:
    """Rank the states of a model, and say which machine goes next.

    MODEL is a model file; or a list of moves (from, to, and probability, count or rate) with
    --rewards or --costs; or a matrix (state, reward or cost, then a column for each state).
    --discount and --at take the place of a model file's discount and start.
    """
    from indexrule.io.documents.reading import check_name, is_document
    from indexrule.report.answers.arms import answer_for
    from indexrule.workflows.arms import Question, solve

    if save is not None:
        check_name(save)
    limits: dict[str, Any] = {"max_file_size": max_file_size, "max_memory": max_memory}
    if is_document(model, max_file_size=max_file_size):
        from indexrule.io.documents.model_files import load_model

        if rewards or costs:
            raise ModelError(
                f"{model} is a model file, which has its own rewards or costs; "
                f"leave out {'rewards' if rewards else 'costs'}="
            )
        loaded = load_model(
            model, normalize=normalize, encoding=encoding, max_states=max_states, **limits
        )
    else:
        from indexrule.io.arm_tables import read_model_table

        loaded = read_model_table(
            model,
            rewards=rewards,
            costs=costs,
            normalize=normalize,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
            **limits,
        )
    question = Question(
        _posed(loaded, model, discount, discount_rate, at), operated_pays, max_memory, max_states
    )
    solution = solve(question)
    answer = answer_for(question, solution, model.name)
    if save is not None:
        _save(solution, save)
    emit(answer, json=json, csv=csv, report=report)


def _save(solution: "Solution", path: Path) -> None:
    from indexrule.io.documents.policy_files import save_policy
    from indexrule.models.label_text import spell
    from indexrule.models.policies.by_state import StatePolicy

    if solution.rule == "no_domination":
        raise ModelError(
            "the best action depends on what else waits, so no ranking can be stored; leave out "
            "save=, and give each machine's state with at="
        )
    actions = None
    if solution.actions is not None:
        actions = tuple("" if action is None else spell(action) for action in solution.actions)
    save_policy(StatePolicy(solution.indices, "state", actions), path)
    notice(f"Wrote the policy to {str(path)!r}.")


def _posed(
    model: "Model",
    path: Path,
    discount: float | None,
    discount_rate: float | None,
    at: list[str] | None,
) -> "Model":
    """Return the model with the command line's discount and start in place of its own."""
    from indexrule.models.model import find_states

    if model.network is not None:
        raise ModelError(f"{path} is a queue network; use 'indexrule queue' for it")
    if discount is not None or discount_rate is not None:
        model = replace(model, discount=discount, discount_rate=discount_rate)
    elif model.discount is None and model.discount_rate is None:
        raise ModelError(
            f"{path} gives no discount; add discount= (from 0 to 1, such as 0.9; 1 means no "
            "discounting) or discount_rate="
        )
    return replace(model, start=find_states(model, at, "--at")) if at else model
