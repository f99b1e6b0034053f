import pickle

import pytest

import indexrule as ir
from tests.fitting.logs.drawn_logs import frame_of

ROWS = [
    ("a", "x", 0, 1, "Ann"),
    ("a", "y", 2, 3, None),
    ("b", "y", 10, 14, "Bo"),
    ("b", "x", 15, 16, "Ann"),
]


def test_a_rival_that_copies_a_policy_gets_its_result_in_both_replays(examples):
    log = ir.read_event_log(examples / "lab_log.csv")
    first = ir.compare_on_log(log)
    rivals = {
        "old": lambda step: step["arrival"],
        "team": lambda step: (first.recorded.order.index(step["step"]), step["arrival"]),
        "same": lambda step: "all alike",
    }
    result = pickle.loads(pickle.dumps(ir.compare_on_log(log, rivals=rivals)))
    for replay in (result, result.recorded):
        assert replay.outcomes["old"].mean == replay.outcomes["oldest_case"].mean
        assert replay.outcomes["same"].mean == replay.outcomes["fifo"].mean
    assert result.recorded.outcomes["team"].mean == result.recorded.outcomes["index"].mean


def test_a_rival_that_knows_more_is_recommended():
    rows = []
    for k in range(200):  # the id shows that the second case of each pair is the quick one
        rows += [
            (f"{k} slow", "x", 20 * k, 20 * k + 9, "Ann"),
            (f"{k} quick", "x", 20 * k, 20 * k + 1, "Ann"),
        ]
    rivals = {"by id": lambda step: step["case"].endswith("slow")}
    log = frame_of([(case, step, start + 0.0, end, who) for case, step, start, end, who in rows])
    result = ir.compare_on_log(log.drop(columns="worker"), rivals=rivals, servers=1)
    assert result.outcomes["by id"].mean == (1 + 10) / 2
    assert result.recommended == "by id"
    assert ir.advice(result).startswith("Follow your rule 'by id'.")


def test_a_rival_sees_only_what_is_known_and_cannot_change_it():
    seen = []
    ir.compare_on_log(frame_of(ROWS), rivals={"spy": lambda step: seen.append(step) or 0})
    assert [dict(step) for step in seen[-4:]] == [
        {"step": "x", "case": "a", "arrival": 0, "worker": "Ann", "done": ()},
        {"step": "y", "case": "a", "arrival": 0, "worker": None, "done": ("x",)},
        {"step": "y", "case": "b", "arrival": 10, "worker": "Bo", "done": ()},
        {"step": "x", "case": "b", "arrival": 10, "worker": "Ann", "done": ("y",)},
    ]
    with pytest.raises(TypeError):
        seen[0]["step"] = "z"
    with pytest.raises(KeyError, match="'step', 'case', 'arrival', 'worker', 'done'"):
        ir.compare_on_log(frame_of(ROWS), rivals={"cheat": lambda step: step["duration"]})


@pytest.mark.parametrize(
    ("rivals", "message"),
    [
        ([len], "must map names to functions"),
        ({"fifo": len}, "no built-in policy has"),
        ({"index rule": len}, "no built-in policy has"),
        ({"mine": 3}, "must be a function"),
        ({"mine": lambda step: None}, "returned None for {'step': 'y', 'case': 'b'"),
        ({"mine": lambda step: (1, float("nan"))}, r"returned \(1, nan\)"),
        ({"mine": lambda step: step["done"] or 1}, "cannot be compared"),
    ],
)
def test_refusals(rivals, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.compare_on_log(frame_of(ROWS), rivals=rivals)
