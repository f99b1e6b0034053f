"""What a replay needs from a system, and the jobs that it is given."""

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

from indexrule.runtime.arrays import Bools, Floats
from indexrule.simulation.replay.runner import Timings
from indexrule.simulation.replay.systems.queue import Priorities


@dataclass(frozen=True, eq=False)
class Workload:
    """Jobs in order of arrival, none before time 0, with all times on the system's clock.

    Attributes
    ----------
    arrivals
        When each job arrives.
    sizes
        How long it runs. On an LLM server, the tokens that it generates.
    demands
        The part of its work that is known on arrival: its processors, or the tokens of its prompt.
        1 where the system has no such thing.
    limits
        The longest run that it asked for; NaN if it named none.
    """

    arrivals: Floats
    sizes: Floats
    demands: Floats
    limits: Floats


class System(Protocol):
    """A model of a real system that orders its queue by a priority.

    It is a frozen dataclass, whose fields are the keywords that give its capacity.
    """

    name: ClassVar[str]
    demand: ClassVar[str | None]
    """The role of the column that gives `Workload.demands`."""

    options: ClassVar[tuple[str, ...]]
    """The keywords that apply to it, besides its fields and those that apply to every system."""

    judged_by_wait: ClassVar[bool]
    """Whether its users care for the wait, and not for the time in system."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def title(self) -> str:
        """What the system is, to follow "replayed on"."""

    def fits(self, sizes: Floats, demands: Floats) -> Bools:
        """Return which jobs could run if they had the system to themselves."""

    def work(self, sizes: Any, demands: Any) -> Floats:
        """Return the time for which each job occupies the whole system. Arrays broadcast."""

    def replay(self, jobs: Workload, priorities: Priorities, stop: Bools) -> Timings:
        """Serve jobs that all fit. Give up, with any result, once ``stop[0]`` is set."""
