import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import indexrule as ir
from indexrule.models.notes import Caveat

KNOWN = {"rich": 3, "fair": 1.2616822430, "poor": 0.5086535009}
KNOWN_CONTINUOUS = {"rich": 3, "fair": 1.5958277264, "poor": 1.3945016841}
MATRIX = (
    "state,reward,rich,fair,poor\nrich,3,0.1,0.6,0.3\nfair,1,0.2,0.3,0.5\npoor,0.2,0.1,0.1,0.8\n"
)
MOVES = (
    "from,to,probability\nrich,rich,0.1\nrich,fair,0.6\nrich,poor,0.3\nfair,rich,0.2\n"
    "fair,fair,0.3\nfair,poor,0.5\npoor,rich,0.1\npoor,fair,0.1\npoor,poor,0.8\n"
)
RATES = "from,to,rate\nrich,fair,1.5\nrich,poor,0.5\nfair,rich,1\npoor,fair,3\n"
REWARDS = "state,reward\npoor,0.2\nrich,3\nfair,1\n"
COUNTS = MOVES.replace("probability", "count").replace("0.", "")
BARE = ",poor,rich,fair\nrich,0.3,0.1,0.6\nfair,0.5,0.2,0.3\npoor,0.8,0.1,0.1\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def from_texts(table, rewards=None, **options):
        (tmp_path / "model.csv").write_text(table, "utf-8")
        if rewards is not None:
            (tmp_path / "rewards.csv").write_text(rewards, "utf-8")
            options["rewards"] = "rewards.csv"
        return ir.read_model_table("model.csv", **options)

    return from_texts


def indices(model):
    found = ir.gittins_index(model.arm, 0.7)
    return {state: found[state] for state in found}


@pytest.mark.parametrize(
    ("table", "rewards", "known"),
    [
        (MATRIX, None, KNOWN),
        (MATRIX.replace(",", ";").replace(".", ","), None, KNOWN),
        ("A mine\n\n" + MATRIX.replace("state,reward", "State,Reward"), None, KNOWN),
        (MATRIX.replace("rich,fair,poor", "RICH,Fair,POOR"), None, KNOWN),
        ("\n".join(",".join(row.split(",")[::-1]) for row in MATRIX.split()), None, KNOWN),
        (BARE, REWARDS, KNOWN),
        (MOVES, REWARDS, KNOWN),
        (MOVES.replace("from,to,probability", "Source,Target,P"), REWARDS, KNOWN),
        (COUNTS, REWARDS, KNOWN),
        (COUNTS.replace("poor,poor,8", "poor,poor,5\npoor,poor,3"), REWARDS, KNOWN),
        (RATES, REWARDS, KNOWN_CONTINUOUS),
        (RATES + "rich,rich,-2\nfair,fair,7\n", REWARDS, KNOWN_CONTINUOUS),
        (",rich,fair,poor\nrich,-2,1.5,0.5\nfair,1,-1,\npoor,,3,-3\n", REWARDS, KNOWN_CONTINUOUS),
        (
            MOVES,
            "state,reward,duration\nrich,3,2\nfair,1,0.5\npoor,0.2,1\n",
            {"rich": 3, "fair": 1.7091646134, "poor": 0.6188421107},
        ),
    ],
)
def test_every_shape_gives_the_known_indices(read, table, rewards, known):
    assert indices(read(table, rewards)) == pytest.approx(known)


def test_costs_make_a_tax_problem(read):
    arm = read(MATRIX.replace("reward", "cost")).arm
    assert ir.tax_index(arm, 0.7).values == pytest.approx([2.328, 0.5653457944, 0.06])


def test_both_tables_may_be_sheets_of_one_workbook(read, tmp_path):
    read(MOVES, REWARDS)
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ("model", "rewards"):
            pd.read_csv(f"{name}.csv").to_excel(book, sheet_name=name, index=False)
    assert indices(ir.read_model_table("book.xlsx", rewards="book.xlsx")) == pytest.approx(KNOWN)


def test_a_state_that_is_only_a_target_is_absorbing(read):
    model = read("from,to,count\na,end,3\n", "state,reward\na,1\nend,4\n")
    assert indices(model) == pytest.approx({"a": 0.3 * 1 + 0.7 * 4, "end": 4})
    assert model.notes == ("No move leaves 'end', so it is taken to be absorbing.",)


LABELS = [
    "from",
    "to",
    "state",
    "cost",
    "reward",
    "rate",
    "NA",
    "007",
    "7",
    "=1+1",
    "a,b",
    "é",
    "A",
    "a",
    "Reward",
]


@given(
    st.lists(st.sampled_from(LABELS), min_size=1, max_size=5, unique=True),
    st.integers(0, 99),
    st.booleans(),
)
def test_a_chain_is_the_same_in_both_shapes_whatever_its_labels(read, states, seed, as_frames):
    rng, size = np.random.default_rng(seed), len(states)
    chances, rewards = rng.dirichlet(np.ones(size), size), rng.normal(size=size)
    rows = [[state, r, *row] for state, r, row in zip(states, rewards, chances, strict=True)]
    matrix = pd.DataFrame(rows, columns=["state", "reward", *states])
    listed = [(states[i], states[j], chances[i, j]) for i, j in np.ndindex(size, size)]
    moves = pd.DataFrame(listed, columns=["from", "to", "probability"]).sample(
        frac=1, random_state=seed
    )
    payoffs = matrix.iloc[:, :2]
    if as_frames:
        found = ir.read_model_table(matrix), ir.read_model_table(moves, rewards=payoffs)
    else:
        matrix, moves, payoffs = (table.to_csv(index=False) for table in (matrix, moves, payoffs))
        found = read(matrix), read(moves, payoffs)
    for model in found:
        assert model.arm.states == tuple(states)
        assert model.arm.rewards == pytest.approx(rewards, rel=1e-15)
        assert model.arm.transitions.toarray() == pytest.approx(chances, rel=1e-14)


@pytest.mark.parametrize(
    ("table", "rewards", "message"),
    [
        (MATRIX.replace("0.6", "0.59"), None, "row 'rich' of transitions sums to 0.99.*normalize="),
        (MOVES.replace("0.6", "0.59"), REWARDS, "row 'rich' of transitions sums to 0.99"),
        (MATRIX.replace("0.2,0.3", "-0.2,0.7"), None, "row 'fair'.* -0.2 in column 'rich'"),
        (MOVES.replace("0.5", "-0.5"), REWARDS, r"row 7 \(from 'fair' to 'poor'\).*negative"),
        (MATRIX.replace("0.5", "NaN"), None, r"row 3 \(state 'fair'\).*column 'poor'"),
        (MOVES.replace("0.5", "NaN"), REWARDS, r"row 7 \(from 'fair' to 'poor'\)"),
        (MOVES, REWARDS.replace("3", "lots"), r"rewards.csv, row 3 \(state 'rich'\): 'lots'"),
        (MOVES, REWARDS.replace("3", ""), r"row 3 \(state 'rich'\).*blank"),
        (MATRIX.replace(",poor\n", ",pore\n"), None, "no column for state 'poor'"),
        (MATRIX[: MATRIX.rindex("poor")], None, "column 'poor', but no row for that state"),
        (MATRIX + "rich,3,1,0,0\n", None, "row 5: 'rich'.*repeats row 2"),
        (MOVES, REWARDS + "rich,4\n", "row 5: 'rich'.*repeats row 3"),
        (MOVES + "rich,fair,0.6\n", REWARDS, "row 11 repeats the move from 'rich' to 'fair'"),
        (MOVES, REWARDS.replace("fair,1\n", ""), "no reward for state 'fair'"),
        (MOVES, REWARDS + "lost,0\n", "state 'lost', which model.csv never mentions"),
        (MOVES, None, "no rewards or costs"),
        (MOVES, REWARDS.replace("reward", "cost"), "holds costs, not rewards"),
        (MATRIX, REWARDS, "has its own rewards"),
        (MOVES.replace("probability", "size"), REWARDS, "no column 'probability'"),
        ("from,to,count\n", REWARDS, "no rows"),
        (RATES + "rich,rich,-3\n", REWARDS, "row 'rich' of generator sums to -1"),
    ],
)
def test_a_mistake_is_named_by_its_label(read, table, rewards, message):
    with pytest.raises(ir.ModelError, match=message):
        read(table, rewards)


def test_a_large_matrix_with_blanks_for_zeros(read):
    size = 600  # over a megabyte, past which the table reader stores columns another way
    states = [f"s{k}" for k in range(size)]
    lower = np.tril(np.ones((size, size))) / np.arange(1, size + 1)[:, None]
    frame = pd.DataFrame(lower, states, states).replace(0, np.nan).assign(reward=1)
    assert abs(read(frame.to_csv()).arm.transitions.toarray() - lower).max() < 1e-15


@pytest.mark.parametrize(("table", "rewards"), [(MATRIX, None), (MOVES, REWARDS)])
def test_the_memory_limit(read, table, rewards):
    with pytest.raises(ir.ModelError, match="3 states.*limit of 100 bytes.*max_memory="):
        read(table, rewards, max_memory=100)


@pytest.mark.parametrize(
    "table",
    [
        "from,rich,fair,poor,All\nrich,1,6,3,10\nfair,2,3,5,10\npoor,1,1,8,10\nAll,4,10,16,30\n",
        "state,rich,fair,poor,Total\nrich,.1,.6,.3,1\nfair,.2,.3,.5,1\npoor,.1,.1,.8,1\n",
        BARE.replace(",poor,rich,fair", ",to_poor,To rich,next fair"),
        COUNTS.replace("from,to,count", "current_state,next_state,Freq"),
    ],
)
def test_tables_as_other_programs_write_them(read, table):
    assert indices(read(table, REWARDS, normalize=True)) == pytest.approx(KNOWN)


def test_a_state_that_no_move_enters_needs_no_column(read):
    arm = read("state,reward,b,c\na,1,.25,.75\nb,2,1,0\nc,3,0,1\n").arm
    assert arm.transitions.toarray()[0].tolist() == [0, 0.25, 0.75]


def test_a_state_may_have_the_name_of_a_total(read):
    assert read("state,reward,a,All\na,1,.5,.5\nAll,2,.5,.5\n").arm.states == ("a", "All")


def test_a_state_earns_the_mean_reward_of_its_moves(read):
    arm = read("from,to,count,reward\na,a,3,4\na,b,1,8\nb,c,2,1\n").arm
    assert dict(zip(arm.states, arm.rewards, strict=True)) == {"a": 5, "b": 1, "c": 0}


@pytest.mark.parametrize("column", ["action", "site"])
def test_several_sets_of_moves_are_not_scaled_into_one(read, column):
    with pytest.raises(ir.ModelError, match=f"for each value of '{column}'"):
        read(f"from,{column},to,p\na,x,a,1\na,y,b,1\n", "state,reward\na,1\nb,2\n", normalize=True)


@pytest.mark.parametrize(
    ("table", "rewards", "said"),
    [
        ("from,to,count,arm\na,b,1,x\na,a,1,y\n", "", "not used: 'arm'"),
        ("from,to,p,duration\na,b,1,7\n", "", "not used: 'duration'"),
        ("from,to,p\na,b,1\n", "state,reward,cost\na,1,5\nb,2,5\n", "not used: 'cost'"),
        ("from,to,n,action,site\na,a,1,0,7\na,a,1,1,8\n", "state,reward\na,1\n", "used: 'site'"),
        ("from,to,rate\na,a,.9\na,b,.1\nb,a,1\n", "", "If these are probabilities"),
        (",a,b\na,.5,.2\nb,.5,.8\n", "", "transpose"),
        ("from,to,p,remark\na,b,1,sold\n", "", ""),
    ],
)
def test_a_doubtful_reading_gets_a_warning(read, table, rewards, said):
    model = read(table, rewards or "state,reward\na,1\nb,2\n", normalize=True)
    found = " ".join(note for note in model.notes if isinstance(note, Caveat))
    assert said in found
    assert bool(said) == bool(found)
