"""Policy files: a rule that is stored for a scheduler, `rank_waiting` or ``indexrule next``.

Services load a policy of head starts, so what the other kinds need (NumPy) is imported on use.
"""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias, Union

from indexrule.io.documents.reading import read_document, within
from indexrule.io.documents.schema import kind_of, pick_kind
from indexrule.io.documents.writing import write_document
from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.policies.head_start import HeadStartPolicy

if TYPE_CHECKING:
    from indexrule.models.indices import Indices
    from indexrule.models.policies.by_age import AgePolicy
    from indexrule.models.policies.by_state import StatePolicy

Policy: TypeAlias = Union["StatePolicy", "AgePolicy", HeadStartPolicy]

LATEST_FORMAT = 2

# The module of `policies` that reads each kind of file, and that which writes each class.
_READERS = {
    "state-policy": "by_state",
    "step-policy": "by_state",
    "age-policy": "by_age",
    "head-start-policy": "head_start",
}
_WRITERS = {"StatePolicy": "by_state", "AgePolicy": "by_age", "HeadStartPolicy": "head_start"}
_MODEL_KEYS = {"arms", "actions", "services", "rewards", "costs", "active_rewards"}


def load_policy(
    path: FilePath, *, max_file_size: float | None = None, max_memory: float | None = None
) -> Policy:
    """Read a policy that `save_policy` or ``--save`` wrote.

    Loading a `HeadStartPolicy` and using it imports no NumPy, Numba, pandas or scikit-learn.

    Parameters
    ----------
    path
        A TOML or JSON file.
    max_file_size
        The bytes that it may hold, once decompressed.
    max_memory
        The bytes that reading it may take.

    Returns
    -------
    StatePolicy, AgePolicy or HeadStartPolicy

    Examples
    --------
    >>> policy = ir.load_policy("service_policy.toml")
    >>> policy.priority({"endpoint": "/search"}, arrival=1000.0)
    940.0
    """
    document, guessed = read_document(
        path, latest=LATEST_FORMAT, max_file_size=max_file_size, max_memory=max_memory
    )
    with within(os.fspath(path)):
        if guessed:  # a label that was decoded wrongly would send its items to the end of the list
            raise ModelError("the file is in a legacy code page; save it as UTF-8")
        if not str(kind_of(document)).endswith("policy") and document.keys() & _MODEL_KEYS:
            raise ModelError(
                "this is a model, not a policy; make one from it with 'indexrule index' or "
                "'indexrule queue' and --save"
            )
        policy: Policy = _module(pick_kind(document, _READERS)).read(document)
        return policy


def save_policy(policy: "Policy | Indices", path: FilePath) -> None:
    """Write a policy, whole or not at all, so that `load_policy` gives back the same numbers.

    The file has the lowest format that can hold the policy, so older releases open it if they can.

    Parameters
    ----------
    policy
        A policy, or the indices that rank the states.
    path
        JSON is written if the name ends in ``.json``, and otherwise TOML.

    Examples
    --------
    >>> ir.save_policy(ir.Indices([3, 1], states=["new", "worn"]), "ranking.json")
    >>> ir.load_policy("ranking.json").indices.order
    ('new', 'worn')
    """
    policy = as_policy(policy)
    name = next(kind.__name__ for kind in type(policy).__mro__ if kind.__name__ in _WRITERS)
    format_number, document = _module(_WRITERS[name]).written(policy)
    write_document(document, path, format_number=format_number)


def as_policy(policy: object) -> Policy:
    """Return a policy, given one or the indices of some states."""
    if isinstance(policy, HeadStartPolicy):
        return policy
    from indexrule.models.indices import Indices
    from indexrule.models.policies.by_age import AgePolicy
    from indexrule.models.policies.by_state import StatePolicy

    if isinstance(policy, Indices):
        return StatePolicy(policy)
    if not isinstance(policy, StatePolicy | AgePolicy):
        raise ModelError(
            f"policy is {policy!r:.60}; give Indices, or a policy such as load_policy returns"
        )
    return policy


def _module(name: str) -> ModuleType:
    return import_module(f"indexrule.io.documents.policies.{name}")
