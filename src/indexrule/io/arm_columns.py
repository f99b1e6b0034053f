"""The usual names of the columns in a table of an arm's moves, rewards or costs."""

STATE = ("state", "states", "name", "label")
FROM = ("from", "from state", "source", "origin", "state")
TO = ("to", "to state", "target", "destination", "next state")
WEIGHTS = {
    "probability": ("probability", "probabilities", "prob", "p"),
    "count": ("count", "counts", "frequency", "n"),
    "rate": ("rate", "rates"),
}
PAYOFFS = {"rewards": ("reward", "rewards"), "costs": ("cost", "costs")}
