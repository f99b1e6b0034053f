import gzip
import json
import re
import tomllib
import tracemalloc
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import indexrule as ir
from indexrule.io.documents.reading import is_document

V1 = Path(__file__).parents[2] / "fixtures" / "v1"
TEXTS = {path.name: path.read_text() for path in sorted(V1.iterdir()) if path.suffix != ".md"}
DOCUMENTS = {n: (tomllib if n.endswith("toml") else json).loads(text) for n, text in TEXTS.items()}

AWKWARD = [
    "=1+1",
    "<b>",
    "[red]",
    "$x$",
    "a.b",
    "a b",
    "",
    "'''",
    '"',
    "\\",
    "#",
    "\x7f",
    "\n",
    "é",
]
WORDS = st.sampled_from([*AWKWARD, "format", "kind", "start", "inf"]) | st.text(max_size=4)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)
LAWS = [0.1, [1, 2.5], stats.gamma(2, scale=0.3), stats.expon(1, 2)]
ENDINGS = st.sampled_from(["toml", "json"])


@st.composite
def labels(draw):
    pairs = st.tuples(st.integers(0, 3), st.sampled_from("ab"))
    each = draw(st.sampled_from([WORDS, st.integers(-5, 5), pairs, st.floats(0, 9)]))
    return draw(st.lists(each, min_size=1, max_size=4, unique=True))


@st.composite
def models(draw):
    states = draw(labels())
    size, rng = len(states), np.random.default_rng(draw(st.integers(0, 99)))

    def vector():
        return draw(st.lists(NUMBERS, min_size=size, max_size=size))

    def moves():
        counts = rng.integers(0, 3, (size, size)) + np.eye(size)[rng.permutation(size)]
        return counts / counts.sum(axis=1, keepdims=True)

    stored = draw(st.sampled_from([np.asarray, sparse.csr_array]))
    laws = LAWS[:size]
    paying = {draw(st.sampled_from(["rewards", "costs"])): vector(), "states": states}
    kind = draw(
        st.sampled_from(["markov", "semi", "continuous", "controlled", "restless", "queue"])
    )
    if kind == "queue":
        rates, costs = rng.random((2, size))
        return ir.Model(network=ir.QueueNetwork(rates, laws, moves() / 2, costs, names=states))
    arrivals = None
    if kind == "controlled":
        paying |= {"rewards": [vector(), vector()]} if "rewards" in paying else {}
        actions = draw(st.lists(WORDS, min_size=2, max_size=2, unique=True))
        only = {states[0]: actions[1:]}
        arm = ir.ControlledArm([moves(), moves()], actions=actions, available=only, **paying)
    elif kind == "restless":
        arm = ir.RestlessArm(stored(moves()), moves(), vector(), vector(), states=states)
    elif kind == "markov":
        arm = ir.MarkovArm(stored(moves()), **paying)
        arrivals = ir.BatchArrivals([(0.25, {}), (0.75, {states[-1]: 2})])
    else:
        arrivals = ir.PoissonArrivals({states[0]: 1 / 3})
        if kind == "semi":
            arm = ir.SemiMarkovArm(stored(moves()), durations=laws, **paying)
        else:
            rates = rng.integers(0, 3, (size, size)) * (1 - np.eye(size))
            arm = ir.ContinuousArm(stored(rates - np.diag(rates.sum(axis=1))), **paying)
    if draw(st.booleans()):
        name = draw(WORDS)
        return ir.Model(arms={name: arm}, discount_rate=0.1, start=[(name, states[0])])
    return ir.Model(arm, discount=draw(st.floats(0, 1)), arrivals=arrivals, start=states[::-1])


def content(value):
    """Everything in a model, as values that compare exactly."""
    if sparse.issparse(value):
        return value.toarray().tolist()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: content(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [content(item) for item in value]
    if hasattr(value, "mean"):
        return type(value), value.mean, getattr(value, "parameters", None)
    if hasattr(value, "__dataclass_fields__"):
        return type(value), [content(getattr(value, name)) for name in value.__dataclass_fields__]
    return type(value), value


@settings(max_examples=80)
@given(models(), ENDINGS)
def test_a_saved_model_comes_back_to_the_last_bit(tmp_path, model, ending):
    ir.save_model(model, path := tmp_path / f"model.{ending}")
    assert content(ir.load_model(path)) == content(model)


def places(value, *keys):
    yield keys
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from places(item, *keys, key)


SCALARS = st.sampled_from([None, True, -1, 0, 1, 2, 0.5, 1e308, 10**400, np.nan, np.inf, "\ud800"])
JUNK = st.recursive(
    SCALARS | WORDS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=4,
)


def opens_or_is_refused(path, name):
    try:
        found = (ir.load_policy if "policy" in name else ir.load_model)(path)
    except ir.ModelError as error:
        found = str(error)
    if isinstance(found, str):
        assert str(path) in found
        assert "pydantic" not in found
        assert "\0" not in found
    else:
        assert isinstance(found, ir.Model | ir.StatePolicy | ir.AgePolicy)


@settings(max_examples=250)
@given(st.sampled_from(list(DOCUMENTS)), st.data())
def test_a_changed_value_never_crashes_the_reader(tmp_path, name, data):
    document = parent = json.loads(json.dumps(DOCUMENTS[name]))
    *keys, last = data.draw(st.sampled_from(list(places(document))[2:]))
    for key in keys:
        parent = parent[key]
    if data.draw(st.integers(0, 4)):
        parent[last] = data.draw(JUNK)
    else:
        del parent[last]
    (path := tmp_path / "changed.json").write_text(json.dumps(document))
    opens_or_is_refused(path, name)


@settings(max_examples=120)
@given(st.sampled_from(list(TEXTS)), st.data(), st.text("[]{}\"'=,.#\\\n 0e-é", max_size=3))
def test_a_changed_text_never_crashes_the_reader(tmp_path, name, data, typed):
    text = TEXTS[name]
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.sampled_from([0, 1, 9, 999]))
    (path := tmp_path / name).write_text(text[:at] + typed + text[at + cut :], "utf-8")
    opens_or_is_refused(path, name)


MISTAKES = {
    "markov.toml": [
        ("rich = 0.1", "rich = 0.09", "row 'rich' of transitions sums to 0.99, not 1.*normalize="),
        ("rich = 0.2", "rich = -0.2", "row 'fair' of transitions has -0.2 in column 'rich'"),
        ("rich = 0.2", "rich = nan", "row 'fair' of transitions has nan in column 'rich'"),
        ("rich = 0.2", "rick = 0.2", "row 'fair' of transitions has an unknown state 'rick'"),
        ("poor = 0.2\n", "", "unknown state 'poor'.*needs an entry in rewards"),
        ("poor = 0.2", "poor = inf", "entry 'poor' of rewards is inf"),
        ("poor = 0.2", "poor = 0.2\npoor = 1", "line 10, 'poor = 1', repeats a key"),
        ("poor = 0.2", "poor = 0.2\nlost = 1", "no row for state 'lost', and no move leads there"),
        ("poor = 0.2", "poor = true", "rewards.poor is true; it must be a number"),
        ("poor = 0.2", "poor = 1" + "0" * 400, "rewards.poor is 1000.*too large for a double"),
        ("poor = 0.2", "poor = 1" + "0" * 5000, "thousands of digits"),
        ("{rich = 0.1, fair = 0.1, poor = 0.8}", "[0.1, 0.1, 0.8]", "'poor'.*in which order"),
        ("0.7", "1.2", "discount is 1.2"),
        ("0.7", '"0.7"', "discount is '0.7'.*no quotes"),
        ("0.7", "0.7\ndiscount_rate = 1", "exactly one of discount"),
        ("discount", "dicsount", "did you mean 'discount'"),
        ('"markov"', '"markof"', "did you mean 'markov'"),
        ('kind = "markov"', "", "kind is missing"),
        ("format = 1", "", "format is missing"),
        ("format = 1", 'format = "1"', "must be the whole number 1"),
        ('"poor"]', '"por"]', "unknown start state 'por'; did you mean 'poor'"),
        ("", "[costs]\nrich = 1", "not both"),
        ("", "[durations]\nrich = 1", "use kind 'semi-markov'"),
        ("", "normalize = true", "normalize is inside transitions; move it above"),
        ("", "[arrivals]\nrates = {rich = -1}", "arrival rate in state 'rich' is -1"),
        ("", "[arrivals]\nrates = {new = 1}", "arrivals.rates has an unknown state 'new'"),
        ("", "[arrivals]", "exactly one of rates"),
        ("rich = 0.1", "rich = .1", "line 12.*a digit on each side"),
        ("rich = 0.1", "rich = 1/10", "line 12.*a fraction as a decimal"),
        ("poor = 0.2", "poor = 0,2", "line 9.*with a point"),
        ("poor = 0.2", "very poor = 0.2", "line 9.*quotes around a key"),
        ("poor = 0.2", "1.5 = 0.2", "a key with a dot in it needs quotes"),
        ('"markov"', "markov", "line 2.*quotes around text"),
        ('"markov"', "\u201cmarkov\u201d", "line 2.*straight quotes"),
        ("kind = ", "kind =\xa0", "line 2.*no-break space"),
        ("rich = {", "rich = {\n", "line 12.*on one line"),
    ],
    "markov_tax.json": [
        ("[2, 3, 5]", "[2, 3]", "row 1 of transitions needs 3 entries.*2 has none"),
        (", [1, 1, 8]", "", "transitions needs 3 entries.*2 has none"),
        ('"start": [1, 1, 2]', '"states": ["a", "b", "a"]', "states repeats the label 'a'"),
        ('"start": [1, 1, 2]', '"states": ["a", "b", "c", "d"]', "costs needs 4.*'d' has none"),
        ('"start"', '"states": [1, "1", 2], "start"', "1, '1' are all written '1'"),
        ("0.2", "null", r"costs\[2\] is null"),
        ("0.2", "NaN", "entry 2 of costs is nan"),
        ('"start": [1, 1, 2]', '"discount": 0.5', "the key discount is repeated"),
        ("8]]", "8]],", "line [89].*not valid JSON"),
    ],
    "semi_markov_laws.toml": [
        ("scale = 2}", "mean = 2}", "'exponential' of durations.*scale is the mean"),
        ('"expon"', '"exponential"', "did you mean 'expon'"),
        ('"expon"', '"describe"', "unknown distribution 'describe'"),
        ('"expon"', '"norm"', "'exponential' of durations.*can be negative"),
        ('"expon", scale = 2', '"poisson_binom", p = 0.5', "'exponential' of durations"),
        ("a = 3, ", "", "'gamma' of durations: gamma needs the parameter 'a'"),
        ("done = 1", "done = -1", "entry 'done' of durations is -1"),
        ("done = 1", "done = inf", "entry 'done' of durations is inf"),
        ("", "[arrivals]\nbatches = [{probability = 1}]", "give Poisson arrivals"),
    ],
    "continuous.toml": [
        ("fair = -1", "fair = -2", "row 'fair' of generator sums to -1, not 0"),
        ("fair = 3", "fair = -3", "row 'poor' of generator has -3 in column 'fair'"),
        ("fair = 3", "fair = inf", "row 'poor' of generator has inf in column 'fair'"),
    ],
    "tree.toml": [
        ("", "oil = {dry = 1}", "more than one branch of the tree leads to 'dry'"),
        ("", "oil = {drill = 1}", "come from a loop"),
        ("{oil = 0.25, dry = 0.75}", "{oil = 1}\ndry = {dry = 1}", "one root.*'drill', 'dry'"),
    ],
    "hidden_markov.toml": [
        ("good = 0.5", "good = 0.4", "belief sums to 0.9"),
        ("pass = 1", "pass = 0.4", "row 'good' of emissions sums to 0.4"),
        ("depth = 3", 'depth = 3\nstart = ["start/pass/fail"]', "'fail' cannot be observed"),
    ],
    "explored.json": [
        ("[0, 5]", "[2, 5]", "leaves some states out"),
        ('["1:0"]', '["0:0"]', "is in frontier, so it must stay"),
    ],
    "controlled.toml": [
        ("{sold = 0}", "{}", "row 'wait' of rewards has no entry for state 'sold'"),
        ("{sold = 0}", "{sold = 0, owned = 1}", "'owned', where that action has no transitions"),
        ("wait]\nsold = {sold = 1}", "wait]\nsold = {}", "state 'sold' has no available action"),
        ("", "[arrivals]\nrates = {owned = 1}", "take no arrivals"),
    ],
    "batch_arrivals.toml": [("0.6},", "0.5},", "batches sum to 0.9, not 1")],
    "several_arms.toml": [
        ("", "discount = 1", "arms.bond: discount holds for all arms"),
        ("[2.5]", "[nan]", "arms.bond: entry 0 of rewards is nan"),
    ],
    "restless.toml": [("[0.2, 0.8]", "[0.2, 0.7]", "row 'fresh' of active_transitions sums to")],
    "network.toml": [
        ("repair = 0.7", "repair = 1.7", "row 'intake' of routing sums to 1.7"),
        ('"network"', '"network"\ndiscount = 1', "unknown key 'discount'"),
    ],
}


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [pytest.param(name, *case, id=case[2]) for name, cases in MISTAKES.items() for case in cases],
)
def test_a_mistake_is_named(tmp_path, name, old, new, message):
    text = TEXTS[name]
    assert old in text
    (path := tmp_path / name).write_text(text.replace(old, new, 1) if old else text + new, "utf-8")
    with pytest.raises(ir.ModelError, match=f"^{re.escape(str(path))}: .*{message}"):
        ir.load_model(path)


def written(path, **keys):
    path.write_text(json.dumps({"format": 1, "kind": "markov"} | keys))
    return path


def test_rounding_is_accepted_and_a_rough_third_needs_normalize(tmp_path):
    ninths = written(tmp_path / "a.json", rewards=[0] * 9, transitions=[[1 / 9] * 9] * 9)
    assert ir.load_model(ninths).arm.transitions == pytest.approx(np.full((9, 9), 1 / 9))
    thirds = written(tmp_path / "b.json", rewards=[0] * 3, transitions=[[0.33] * 3] * 3)
    with pytest.raises(ir.ModelError, match="sums to 0.99.*normalize=True"):
        ir.load_model(thirds)
    found = ir.load_model(thirds, normalize=True).arm.transitions
    assert found == pytest.approx(np.full((3, 3), 1 / 3))


def test_a_state_with_no_row_is_absorbing_and_the_notes_say_so():
    model = ir.load_model(V1 / "semi_markov_laws.toml")
    assert model.arm.transitions[4, 4] == 1
    assert model.notes == ("No move leaves 'done', so it is taken to be absorbing.",)


@pytest.mark.parametrize("name", ["model.toml", "model.txt", "model", "model.json"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("# A mine\n" + text).replace("\n", "\r").encode(),
        lambda text: text.encode("cp1252"),
        lambda text: gzip.compress(text.encode()),
        lambda text: json.dumps(tomllib.loads(text), sort_keys=True).encode(),
    ],
)
def test_however_a_file_is_saved_it_is_the_same_model(tmp_path, name, saved):
    text = TEXTS["markov.toml"].replace("rich", '"r\xe9"')
    (path := tmp_path / name).write_bytes(saved(text))
    assert is_document(path)
    assert ir.gittins_index(ir.load_model(path).arm, 0.7)["r\xe9"] == 3


@pytest.mark.parametrize("name", ["markov_tax.json", "hidden_markov.toml", "batch_arrivals.toml"])
def test_whole_numbers_may_have_a_point(tmp_path, name):
    pointed = json.loads(json.dumps(DOCUMENTS[name]), parse_int=float)
    (path := tmp_path / "model.json").write_text(json.dumps(pointed))
    assert content(ir.load_model(path)) == content(ir.load_model(V1 / name))


@pytest.mark.parametrize("text", ["", '// exported\n{"format": 1}'])
def test_a_broken_json_file_is_not_taken_for_a_table(tmp_path, text):
    (path := tmp_path / "model.json").write_text(text)
    assert is_document(path)


def test_a_guess_at_the_encoding_is_reported(tmp_path):
    (path := tmp_path / "m.toml").write_bytes(b"# caf\xe9\n" + TEXTS["network.toml"].encode())
    assert "read as cp1252" in ir.load_model(path).notes[0]
    assert ir.load_model(path, encoding="cp1252").notes == ()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("log.json", '[{"format": 1}]'),
        ("log.json", '{"kind": "a"}\n{"kind": "b"}\n'),
        ("log.txt", '{"kind": "a"}\n{"kind": "b"}\n'),
        ("log.txt", "format,kind\n1,a\n"),
    ],
)
def test_tables_are_not_taken_for_model_files(tmp_path, name, text):
    (path := tmp_path / name).write_text(text)
    assert not is_document(path)


def refusal_and_peak(path, **limits):
    tracemalloc.start()
    try:
        with pytest.raises(ir.ModelError) as caught:
            ir.load_model(path, **limits)
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("text", "limits", "message"),
    [
        ("format = 1\na = " + "[" * 100_000, {}, "nested 100,000 deep, past the limit of 32"),
        ('{"a":' * 100_000, {}, "nested 100,000 deep, past the limit of 32"),
        ("a." * 100_000 + "a = 1", {}, "more parts than the limit of 32"),
        ("#" * 2000, {"max_file_size": 1000}, "2,000 bytes.*limit is 1,000.*max_file_size="),
        ('{"a": [' + "{}," * 500_000, {"max_memory": 2**26}, "limit of 64.0 MiB.*max_memory="),
    ],
    ids=["toml", "json", "key", "size", "memory"],
)
def test_a_file_past_a_limit_is_refused_before_it_is_parsed(tmp_path, text, limits, message):
    (path := tmp_path / "model.toml").write_text(text)
    found, peak = refusal_and_peak(path, **limits)
    assert re.search(message, found)
    assert peak < 2**23


def test_brackets_in_labels_and_comments_are_not_nesting(tmp_path):
    label = "[" * 40 + "a." * 40
    ir.save_model(ir.MarkovArm([[1]], [1], states=[label]), path := tmp_path / "m.toml")
    path.write_text(f"# {'{' * 40}\n{path.read_text()}")
    assert ir.load_model(path).arm.states == (label,)


def test_a_short_file_that_describes_a_vast_arm_is_refused(tmp_path):
    moves = {str(k): {str(k): {str(k): 1}} for k in range(3000)}
    costs = dict.fromkeys(moves, 1)
    path = written(tmp_path / "m.json", kind="controlled", transitions=moves, costs=costs)
    found, peak = refusal_and_peak(path)
    assert re.search("3,000 states and 3,000 actions would take 201.2 GiB.*8.0 GiB", found)
    assert peak < 2**24


def test_beliefs_are_limited():
    with pytest.raises(ir.ModelError, match="past the limit of 2.*max_states="):
        ir.load_model(V1 / "hidden_markov.toml", max_states=2)


@pytest.mark.parametrize(
    ("arm", "name", "message"),
    [
        (ir.MarkovArm([[1]], [1], states=[None]), "m.toml", "None cannot be a label"),
        (ir.MarkovArm([[1]], [1], states=["\ud800"]), "m.json", "not valid text"),
        (ir.MarkovArm([[1]], [1]), "m.csv", "not .csv; give it a name that ends in .toml"),
        (ir.MarkovArm([[1]], [1]), "m.json.gz", "not .gz"),
        ([[1]], "m.toml", "it must be an arm"),
    ],
)
def test_what_cannot_be_saved_leaves_the_old_file(tmp_path, arm, name, message):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(ir.ModelError, match=message):
        ir.save_model(arm, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_distribution_with_no_name_cannot_be_saved(tmp_path):
    law = stats.rv_histogram(([1, 2], [0, 1, 2]), density=False)()
    with pytest.raises(ir.ModelError, match="a file cannot name"):
        ir.save_model(ir.SemiMarkovArm([[1]], [1], durations=[law]), tmp_path / "m.toml")
