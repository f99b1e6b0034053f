"""What a comparison needs to know about a policy that was replayed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PolicyText:
    """How a policy is presented.

    Attributes
    ----------
    title
        Its name in a table: ``"shortest prompt first"``.
    instruction
        How to follow it, as a command with no full stop: ``"Serve the shortest prompt first"``.
    needs
        What it would take to run, if it is only a bound: ``"known sizes"``.
    eligible
        Whether it may be recommended. A rule that is shown only to explain another may not.
    """

    title: str
    instruction: str
    needs: str | None = None
    eligible: bool = True
