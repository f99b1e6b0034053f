import dataclasses
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import sparse

import indexrule as ir
from tests.oracles import GENERATOR, PAYOFFS, P

EXPECTED = [3, 1.2616822430, 0.5086535009]
ABC = ["a", "b", "c"]


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.ma.array,
        np.float32,
        np.longdouble,
        sparse.csr_matrix,
        sparse.coo_array,
        sparse.dok_array,
        sparse.dia_matrix,
        pd.DataFrame,
        lambda p: pd.DataFrame(p).astype("Float64"),
        lambda p: pd.DataFrame(p, ABC, ABC).loc[["c", "a", "b"], ["b", "a", "c"]],
    ],
)
def test_every_form_of_a_matrix(form):
    arm = ir.MarkovArm(form(P), pd.Series(PAYOFFS, ABC).iloc[::-1], states=ABC)
    assert ir.gittins_index(arm, 0.7).values == pytest.approx(EXPECTED, rel=1e-7)


def test_a_frame_read_from_csv_has_numbers_down_and_text_across():
    frame = pd.read_csv(io.StringIO(",2,1\n1,0.25,0.75\n2,1,0\n"), index_col=0)
    assert ir.MarkovArm(frame, {2: 0, 1: 1}).transitions.tolist() == [[0.75, 0.25], [0, 1]]


def test_rounding_is_accepted_and_normalize_takes_counts():
    assert ir.MarkovArm(np.full((9, 9), 1 / 9), range(9)).states == tuple(range(9))
    rounded = ir.MarkovArm(np.full((3, 3), 1 / 3, np.float32), PAYOFFS)
    assert rounded.transitions.sum(axis=1) == pytest.approx(1, abs=1e-15)
    for form in (np.array, sparse.csr_array):
        arm = ir.MarkovArm(form((10 * P).round().astype(int)), PAYOFFS, normalize=True)
        assert ir.gittins_index(arm, 0.7).values == pytest.approx(EXPECTED)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_an_arm_is_immutable_and_leaves_its_inputs_alone(form):
    matrix, rewards = form(2 * P), PAYOFFS.copy()
    arm = ir.MarkovArm(matrix, rewards, normalize=True)
    assert matrix[0, 1] == 1.2
    matrix[0, 1] = rewards[0] = 7
    with pytest.raises(ValueError, match="read-only"):
        arm.transitions[0, 1] = 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        arm.rewards = rewards
    for same in (arm, pickle.loads(pickle.dumps(arm))):
        assert ir.gittins_index(same, 0.7).values == pytest.approx(EXPECTED)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([0.33] * 3, r"row 'b' of transitions sums to 0\.99, not 1.*normalize=True"),
        ([0, 0, 0], "row 'b' of transitions sums to 0, not 1.*diagonal"),
        ([1.5, 0, -0.5], r"row 'b' of transitions has -0\.5 in column 'c'"),
        ([0, np.nan, 1], "row 'b' of transitions has nan in column 'b'"),
        ([np.inf, 0, 0], "row 'b' of transitions has inf in column 'a'"),
    ],
)
def test_a_bad_row_is_named(form, row, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.MarkovArm(form(np.array([P[0], row, P[2]])), PAYOFFS, states=ABC)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": P[:2]}, r"shape \(2, 3\)"),
        ({"transitions": []}, "square"),
        ({"transitions": [[1], [0.5, 0.5]]}, "rows differ in length"),
        ({"transitions": [["x"]]}, "found 'x'"),
        ({"transitions": P + 0j}, "real numbers"),
        ({"transitions": np.ma.masked_equal(P, 0.6)}, "row 'a' .* nan in column 'b'"),
        ({"transitions": pd.DataFrame(P, ABC, list("abx"))}, "header .* no entry for 'c'"),
        ({"transitions": np.broadcast_to(1e-5, (10**5,) * 2)}, "100,000 states.*74.5 GiB.*8.0 GiB"),
        ({"states": list("aba")}, "repeats the label 'a'"),
        ({"states": list("ab")}, "2 labels, but 3"),
        ({"rewards": [1, 2]}, "'c' has none"),
        ({"rewards": {"a": 1, "c": 2}}, "no entry for 'b'"),
        ({"rewards": dict.fromkeys("abcd", 1)}, "entry for 'd'"),
        ({"rewards": [1, None, 2]}, "entry 'b' of rewards is nan"),
        ({"rewards": None}, "needs rewards"),
        ({"costs": PAYOFFS}, "not both"),
    ],
)
def test_other_bad_input_is_named(changes, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.MarkovArm(**{"transitions": P, "rewards": PAYOFFS, "states": ABC} | changes)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize("scale", [1e-15, 1, 1e15])
def test_a_generator_is_checked_at_its_own_scale(form, scale):
    arm = ir.ContinuousArm(form(GENERATOR * scale / 7), PAYOFFS)
    got = ir.gittins_index(arm, discount_rate=-np.log(0.7) * scale / 7).values
    assert got == pytest.approx([3, 1.5958277264, 1.3945016841])
    for row, message in [([1, -1.01, 0], "sums to .*, not 0"), ([2, -1, -1], "in column 'c'")]:
        generator = form(scale * np.array([GENERATOR[0], row, GENERATOR[2]]))
        with pytest.raises(ir.ModelError, match=f"row 'b' of generator .*{message}"):
            ir.ContinuousArm(generator, PAYOFFS, states=ABC)


@pytest.mark.parametrize(
    ("durations", "message"),
    [([1, -1, 1], "'b'"), ([1, 1, np.inf], "'c'"), ([0, 0, 0], "time never passes from 'a'")],
)
def test_a_bad_duration_is_named(durations, message):
    with pytest.raises(ir.ModelError, match=message):
        ir.SemiMarkovArm(P, PAYOFFS, durations=durations, states=ABC)


def test_joined_arms_keep_their_indices():
    parts = {"x": ir.MarkovArm(P, PAYOFFS, states=ABC), "y": ir.MarkovArm.from_sequence([2, 0])}
    indices = ir.gittins_index(ir.join_arms(parts), 0.7)
    assert indices.values == pytest.approx([*EXPECTED, 2, 0])
    assert indices.order[:3] == (("x", "a"), ("y", 0), ("x", "b"))


def test_indices_by_label_as_a_table_and_as_text():
    labels = ["<b>", "$x$", "two\nlines"]
    indices = ir.gittins_index(ir.MarkovArm(np.eye(3), [1, 3, 2], states=labels), 0.5)
    assert dict(zip(indices, np.asarray(indices), strict=True)) == {
        "<b>": 1,
        "$x$": 3,
        labels[2]: 2,
    }
    assert indices.to_frame().to_numpy().tolist()[0] == [1, "$x$", 3]
    assert repr(indices).splitlines()[1:3] == ["  $x$           3", "  'two\\nlines'  2"]
    assert "&lt;b&gt;" in indices._repr_html_()
    with pytest.raises(KeyError, match="unknown state '<b>>'; did you mean '<b>'"):
        indices["<b>>"]
    ax = indices.plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$x\$", "two lines", "<b>"]
    assert [bar.get_width() for bar in ax.patches] == [3, 2, 1]


def test_every_model_takes_a_matrix_as_mappings_or_with_a_header_alone():
    rows = {a: dict(zip(ABC[::-1], row[::-1], strict=True)) for a, row in zip(ABC, P, strict=True)}
    for matrix in (rows, pd.DataFrame(P, columns=ABC)):
        indices = ir.gittins_index(ir.MarkovArm(matrix, PAYOFFS), 0.7)
        assert dict(indices) == pytest.approx(dict(zip(ABC, EXPECTED, strict=True)))
        restless = ir.RestlessArm(np.eye(3), matrix, [0, 0, 0], PAYOFFS)
        assert dict(ir.whittle_index(restless, 0.7)) == pytest.approx(dict(indices))
    backwards = dict(reversed(rows.items()))
    assert ir.ControlledArm([rows, backwards], costs=PAYOFFS).transitions == pytest.approx(
        np.array([P, P])
    )
    network = ir.QueueNetwork([0.1] * 3, 1, sparse.dok_array(P / 2))
    assert network.exits == pytest.approx([0.5] * 3)


@pytest.mark.parametrize(
    ("kind", "matrix", "rewards", "message"),
    [
        (ir.MarkovArm, P.T, PAYOFFS, "but every column does; .* transpose the matrix$"),
        (ir.ContinuousArm, np.transpose(GENERATOR), PAYOFFS, "transpose the matrix$"),
        (ir.MarkovArm, GENERATOR, PAYOFFS, "make a ContinuousArm"),
        (ir.ContinuousArm, P, PAYOFFS, "probabilities make a MarkovArm"),
        (ir.MarkovArm, P, dict.fromkeys(ABC, 1), "labelled 'a', 'b', 'c', .* states="),
        (ir.MarkovArm, {"a": {"b": 1}}, [1], "a move to 'b', but no row"),
        (ir.MarkovArm, pd.DataFrame(P, ABC, ABC)[:2], PAYOFFS, "column 'c', but no such row"),
        (ir.ControlledArm, np.stack([P, P], axis=1), [PAYOFFS] * 2, r"\[action, from, to\]"),
    ],
)
def test_a_newcomers_mistake_gets_its_own_cure(kind, matrix, rewards, message):
    with pytest.raises(ir.ModelError, match=message):
        kind(matrix, rewards)


def test_a_series_of_start_states_is_aligned_with_the_arms():
    arms = {"x": ir.MarkovArm.from_sequence([1, 0]), "y": ir.MarkovArm.from_sequence([5, 0])}
    assert ir.optimal_value(arms, pd.Series({"y": 0, "x": 1}), 0.5) == pytest.approx(5)
