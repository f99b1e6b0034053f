"""The systems that take a job's priority once, when it arrives. Each is one module."""

from indexrule.simulation.replay.systems.cluster import Cluster
from indexrule.simulation.replay.systems.llm import LlmServer
from indexrule.simulation.replay.systems.system import System
from indexrule.simulation.replay.systems.workers import Workers

SYSTEMS: dict[str, type[System]] = {each.name: each for each in (Workers, Cluster, LlmServer)}
