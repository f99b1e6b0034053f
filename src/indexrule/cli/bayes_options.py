"""The options that the commands for trials share."""

from indexrule.cli.options import MaxMemory, MaxStates, option

Prior = option(
    tuple[float, float],
    "--prior",
    "ALPHA BETA",
    "The Beta prior that is added to each arm's successes and failures, such as 2 8. Default: 1 1.",
)
Horizon = option(
    int, "--horizon", "N", "Subjects or pulls left, including the next one, such as 50."
)
MinShare = option(
    float, "--min-share", "SHARE", "The least probability of any arm in a block, such as 0.05."
)

LIMITS = {"max_states": MaxStates, "max_memory": MaxMemory}
