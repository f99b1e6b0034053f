"""Taking the policy that a scheduler is given, and refusing at set-up one that it cannot use."""

import os
from typing import TypeAlias

from indexrule.io.files import FilePath
from indexrule.models.errors import ModelError
from indexrule.models.policies.head_start import HeadStartPolicy, cannot_give_keys

PolicySource: TypeAlias = HeadStartPolicy | FilePath


def head_start_policy(source: PolicySource, flags: str = "--system workers") -> HeadStartPolicy:
    """Return a policy of head starts, given one or its file. The `flags` fit one that would do."""
    policy, where = source, ""
    if isinstance(source, str | os.PathLike):
        from indexrule.io.documents.policy_files import load_policy

        policy, where = load_policy(source), f"{os.fspath(source)}: "  # type: ignore[assignment]
    if isinstance(policy, HeadStartPolicy):
        return policy
    if type(policy).__name__ in ("AgePolicy", "StatePolicy", "Indices"):
        raise ModelError(where + cannot_give_keys(policy, flags))
    if isinstance(policy, int):  # as if for a semaphore
        raise ModelError(f"policy is {policy}; if that is a gate's size, write slots={policy}")
    if hasattr(policy, "policy"):
        raise ModelError(f"policy is a whole {type(policy).__name__}; give its .policy")
    raise ModelError(f"policy is {policy!r:.60}; give a HeadStartPolicy, or the path of its file")
