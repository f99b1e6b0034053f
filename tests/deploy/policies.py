"""Policies for tests, and a plain reading of a policy to compare with."""

import math

from hypothesis import strategies as st

from indexrule.models.policies.class_tree import ClassTree, Split
from indexrule.models.policies.features import Feature
from indexrule.models.policies.head_start import HeadStartPolicy, JobClass


def by_label(column, head_starts, *, levels=False, **options):
    """A class for each label in `head_starts`, and a last one, with no head start, for others."""
    root = len(head_starts)
    for position, label in reversed(list(enumerate(head_starts))):
        root = Split(column, position, root, among=[label])
    classes = [
        JobClass(str(label), 1, 1.0, head_start, position + 1 if levels else None)
        for position, (label, head_start) in enumerate([*head_starts.items(), ("other", 0.0)])
    ]
    options.setdefault("patience", None if levels else 10.0)
    return HeadStartPolicy(ClassTree([Feature(column, "label")], root), classes, **options)


LABELS = [
    *("ann", "7", "007", "true", "a b", "é", "-- POLICY", "nil"),
    *('"] = os.exit(3) --', "]]", "a\nb", "back\\", "%s", "'", "=1+1"),
]
FEATURES = [
    Feature("User", "label"),
    Feature("JobName", "label"),
    Feature("ReqCPUS", "number"),
    Feature("Timelimit", "duration"),
]
NUMBERS = {"ReqCPUS": [1, 2, 3, 4, 64], "Timelimit": [60, 120, 1800, 86400]}
_head_starts = st.floats(0, 1e5)


@st.composite
def random_policies(draw):
    """Trees of any shape, also with splits that no job can reach."""
    order = list(draw(st.permutations(range(draw(st.integers(1, 12))))))

    def node(leaves):
        if len(leaves) == 1:
            return leaves[0]
        feature, cut = draw(st.sampled_from(FEATURES)), draw(st.integers(1, len(leaves) - 1))
        if feature.kind == "label":
            test = {"among": draw(st.sets(st.sampled_from(LABELS)))}
        else:
            test = {"at_most": draw(st.sampled_from(NUMBERS[feature.name]))}
        sides = node(leaves[:cut]), node(leaves[cut:])
        return Split(feature.name, *sides, **test, missing=draw(st.booleans()))

    def job_class():
        edges = sorted(draw(st.sets(st.sampled_from([1, 2.5, 4]))))
        steps = [draw(_head_starts) for _ in range(len(edges) + bool(edges))]
        return JobClass(
            draw(st.sampled_from(LABELS)), 5, 2.5, draw(_head_starts), None, edges, steps
        )

    return HeadStartPolicy(
        ClassTree(FEATURES, node(order)),
        [job_class() for _ in order],
        system="cluster",
        capacity={"processors": 64},
        patience=3600,
        step_feature="ReqCPUS",
    )


random_jobs = st.fixed_dictionaries(
    {},
    optional={
        "User": st.sampled_from([*LABELS, "unseen"]),
        "JobName": st.sampled_from([*LABELS, "unseen"]),
        **{name: st.sampled_from(values) for name, values in NUMBERS.items()},
    },
)


def head_start_by_walking(policy, job):
    """Follow the tree one split at a time, for a job whose values are plain or absent."""
    node = policy.tree.root
    while isinstance(node, Split):
        if (value := job.get(node.feature)) is None:
            yes = node.missing
        else:
            yes = value <= node.at_most if node.among is None else value in node.among
        node = node.yes if yes else node.no
    found, value = policy.classes[node], job.get(policy.step_feature)
    if value is None or not found.head_starts:
        return found.head_start
    tops = [*found.edges, math.inf]
    return next(step for top, step in zip(tops, found.head_starts, strict=True) if value <= top)
