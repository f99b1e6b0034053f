from pathlib import Path

import pytest

import indexrule as ir

V1 = Path(__file__).parents[2] / "fixtures" / "v1"


@pytest.fixture
def next_(run_cli, tmp_path):
    def invoke(policy, waiting, *flags):
        (tmp_path / "waiting.csv").write_text(waiting, "utf-8")
        return run_cli("next", V1 / policy, tmp_path / "waiting.csv", *flags)

    return invoke


def listed(outcome, *keys):
    return [tuple(row[key] for key in keys) for row in outcome.json["indices"]]


def items(outcome):
    return [row["item"] for row in outcome.json["indices"]]


def test_by_state_with_ties_and_states_never_seen(next_):
    waiting = "id,state\nu,lost\na,stuck\nb,rich\nc,done\nv,gone\nd,rich\ne,instant\n"
    found = next_("state_policy.toml", waiting, "--json")
    assert items(found) == list("ebdcauv")
    assert found.json["advice"] == "Serve 'e' next, in state 'instant'."
    assert "2 items whose state the policy never saw ('lost', 'gone')" in found.json["notes"][0]


def test_by_step(next_):
    found = next_("step_policy.json", "Case ID;Activity\nNA;10\n007;30\n7;20\n", "--json")
    assert listed(found, "item", "state", "index") == [
        ("7", "20", 2),
        ("007", "30", 1.25),
        ("NA", "10", 0.5),
    ]
    assert found.json["advice"] == "Serve '7' next, at step '20'."


def test_a_policy_that_knows_no_state_does_not_pretend_to_choose(next_):
    found = next_("step_policy.json", "id,step\na,x\nb,y\n")
    assert found.stdout.startswith("The policy prefers none of these.")
    assert "is it the right policy, and the right column?" in found.stdout


def test_by_age_and_class_with_jobs_never_seen(next_):
    waiting = "job,age,team\nold,5000,chat\nb,0,batch\nnew,0,video\nc,9,chat\nblank,60,\n"
    found = next_("age_policy.toml", waiting, "--json")
    assert listed(found, "item", "index", "level") == [
        ("c", 0.5, 1),
        ("new", 0.1, 2),
        ("old", 0.02, 3),
        ("b", 0.02, 3),
        ("blank", 0.02, 3),
    ]
    assert found.json["advice"] == "Serve 'c' next, at age 9 in class 'chat'."
    notes = " ".join(found.json["notes"])
    for part in ("default curve: 2 items", "'video'", "1 item older", "'tokens'", "multiple of 5"):
        assert part in notes


def test_a_numeric_class_falls_in_its_range(next_):
    found = next_("age_policy_ranges.json", "id,age,prompt\na,0,101\nb,0,\nc,0,100\n", "--json")
    assert listed(found, "item", "class", "index") == [
        ("c", "up to 100", 0.5),
        ("b", "", 0.1),
        ("a", "over 100", 0.01),
    ]


@pytest.mark.parametrize(
    ("column", "ages"),
    [
        ("age", ("30", "6")),
        ("age (min)", ("0.5", "0.1")),
        ("elapsed_ms", ("30000", "6000")),
        ("Elapsed", ("00:00:30", "00:00:06")),
        ("run time", ("30 s", "6 s")),
    ],
)
def test_ages_are_converted_to_the_seconds_of_the_policy(next_, column, ages):
    waiting = f"id,{column},prompt\na,{ages[0]},1\nb,{ages[1]},1\n"
    found = next_("age_policy_ranges.json", waiting, "--json")
    assert listed(found, "age", "index") == [(pytest.approx(6), 0.5), (pytest.approx(30), 0.25)]


def test_ages_whose_unit_is_in_doubt_are_refused(next_, tmp_path):
    curve = ir.AgeCurve([0, 1], [2, 1], 9)
    ir.save_policy(ir.AgePolicy(curve, size="duration_ms", in_seconds=True), tmp_path / "p.toml")
    assert "put the unit in its name" in next_(tmp_path / "p.toml", "age\n500\n").stderr
    assert listed(next_(tmp_path / "p.toml", "duration_ms\n500\n", "--json"), "index") == [(2,)]


def test_a_saved_ranking_of_several_arms(next_, run_cli, tmp_path):
    run_cli("index", V1 / "poisson_arrivals.toml", "--save", policy := tmp_path / "policy.json")
    for waiting in ("id,state\na,slow:0\nb,rush:0\n", "id,arm,state\na,slow,0\nb,rush,0\n"):
        assert next_(policy, waiting, "--json").json["next"] == {
            "state": "rush:0",
            "item": "b",
            "index": 8,
        }


def test_a_saved_ranking_names_the_action(next_, run_cli, tmp_path):
    run_cli("index", V1 / "controlled_tax.json", "--save", policy := tmp_path / "policy.toml")
    found = next_(policy, "id,state\na,done\nb,open\nc,odd\n", "--json")
    assert found.json["advice"] == "Serve 'b' next, in state 'open', with action 'fast'."
    assert listed(found, "action")[-1] == ("",)


def test_items_without_an_id_go_by_their_row(next_):
    assert items(next_("state_policy.toml", "state\ndone\nrich\n", "--json")) == ["row 3", "row 2"]
    assert items(next_("state_policy.toml", "id,state\na,done\n,rich\n", "--json")) == [
        "row 3",
        "a",
    ]


def test_flags_name_the_columns_and_repeats_are_reported(next_):
    waiting = "id,who,state,now\n1,a,rich,done\n2,b,done,rich\n3,a,done,done\n"
    found = next_("state_policy.toml", waiting, "--item", "who", "--state", "now", "--json")
    assert items(found) == ["b", "a", "a"]
    assert found.json["notes"] == ["Listed more than once, and ranked each time: 'a'."]


@pytest.mark.parametrize(
    "policy", ["state_policy.toml", "age_policy.toml", "age_policy_ranges.json"]
)
def test_nothing_is_waiting(next_, policy):
    found = next_(policy, "id,state,age,team,prompt\n", "--json").json
    assert (found["advice"], found["next"], found["indices"]) == ("Nothing is waiting.", None, [])


def test_a_row_of_totals_is_pointed_out(next_):
    found = next_("age_policy.toml", "id,age,team\na,1,chat\nTotal,1,\n")
    assert "The last row, 'Total', is ranked as an item" in found.stdout


def test_labels_stay_text(next_, tmp_path):
    waiting = "id,state\n=1+1,rich\n<b>,[red]\n$x$,done\n"
    text = next_("state_policy.toml", waiting, "--report", page := tmp_path / "page.html").stdout
    assert all(label in text for label in ("=1+1", "<b>", "[red]", "$x$"))
    assert "<b>" not in page.read_text("utf-8")
    assert "&lt;b&gt;" in page.read_text("utf-8")
    assert next_("state_policy.toml", waiting, "--csv").rows[0]["item"] == "'=1+1"


@pytest.mark.parametrize(
    ("policy", "waiting", "flags", "message"),
    [
        ("state_policy.toml", "id,where\na,rich\n", [], "name the right one with --state"),
        ("state_policy.toml", "id,state\na,\n", [], "row 2: column 'state' is blank"),
        ("state_policy.toml", "id,state\na,rich\n", ["--age", "id"], "leave out --age"),
        ("age_policy.toml", "id,team\na,chat\n", [], "name the right one with --age"),
        ("age_policy.toml", "id,age\na,1\n", [], "name the right one with --by"),
        ("age_policy.toml", "id,age,team\na,-1,chat\n", [], "row 2: '-1' in column 'age' is neg"),
        ("age_policy.toml", "id,age,team\na,1,chat\n", ["--state", "id"], "leave out --state"),
        ("markov.toml", "id,state\na,rich\n", [], "a model, not a policy"),
        ("missing.toml", "id,state\na,rich\n", [], "no such file"),
    ],
)
def test_bad_input(next_, policy, waiting, flags, message):
    found = next_(policy, waiting, *flags)
    assert (found.code, found.stdout) == (2, "")
    assert message in found.stderr


def test_the_two_files_in_the_wrong_order(run_cli, examples):
    found = run_cli("next", examples / "machines_today.csv", V1 / "state_policy.toml")
    assert "this is a table, where a TOML or JSON file is needed" in found.stderr


def test_the_list_that_squeue_prints(run_cli, tmp_path):
    curve = ir.AgeCurve([0, 600], [2, 1], 1e6)
    ir.save_policy(ir.AgePolicy(curve, size="Elapsed", in_seconds=True), tmp_path / "p.toml")
    (path := tmp_path / "now.txt").write_text("JOBID|TIME\n7|12:30\n8|0:00\n9|1-02:00:00\n")
    found = run_cli("next", tmp_path / "p.toml", path, "--json")
    assert listed(found, "item", "age") == [("8", 0), ("7", 750), ("9", 93600)]
    path.write_text("id,time\n7,12\n")
    assert "0 for a new job" in run_cli("next", tmp_path / "p.toml", path).stderr
