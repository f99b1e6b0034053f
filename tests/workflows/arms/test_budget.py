import pickle
from pathlib import Path

import pytest

import indexrule as ir
from tests.bandits.restless.standard_arms import published_arms

V2 = Path(__file__).parents[2] / "fixtures" / "v2"
COPIES, SEVERAL = V2 / "model_copies.toml", V2 / "model_several_copies.json"


def test_the_reward_and_the_bound_match_published_values(cases):
    arm, example = next(published_arms(cases))
    found = ir.solve(arm, budget=4, at=[2, 1, 0, "2=5", 0, 1])
    assert (found.active, found.machine, found.rule) == ((2, 8, 1, 9), 2, "whittle")
    assert found.bound == pytest.approx(10 * example["lp_bound_per_arm"], abs=1e-5)
    exact = 10 * example["whittle_policy_per_arm"]["exact"]["10"]
    assert found.simulation.mean == pytest.approx(exact, rel=0.005)
    advice = ir.advice(pickle.loads(pickle.dumps(found)))
    assert advice.startswith("Activate machines 3 ('0'), 9 ('0'), 2 ('1') and 10 ('1') now.")
    assert "No rule can earn more than 2.47" in advice
    assert "could gain at most about 0.13 (5." in advice


def test_the_command_gives_what_python_does(run_cli, tmp_path):
    found = run_cli("index", COPIES, "--budget", 20, "--seed", 3, "--json").json
    solution = ir.solve(COPIES, budget=20, seed=3)
    assert found["advice"] == ir.advice(solution)
    assert found["advice"].startswith("Activate 20 of the 100 machines now: any 20 in state 'down'")
    assert [row["machine"] for row in found["active"]] == list(range(71, 91))
    assert (found["budget"], found["copies"], found["bound"]) == (20, 100, pytest.approx(40))
    assert found["reward"] == solution.simulation.mean == pytest.approx(40, abs=0.2)
    rows = run_cli("index", COPIES, "--budget", 20, "--periods", 100, "--csv").rows
    assert [row["state"] for row in rows] == ["down"] * 20


def test_a_spare_budget_is_pointed_out_or_left_unused(run_cli):
    assert "add --allow-fewer" in run_cli("index", COPIES, "--budget", 50, "--periods", 100).stdout
    found = ir.solve(COPIES, budget=50, allow_fewer=True, periods=100)
    assert (found.active, found.bound) == (tuple(range(70, 100)), pytest.approx(200 / 3))
    idle = ir.solve(COPIES, budget=50, allow_fewer=True, periods=100, at=["up"])
    assert ir.advice(idle).startswith("Activate no machine now.")


def test_without_a_start_the_rule_is_given(run_cli, cases):
    path = cases / "models" / "age_step_cost.toml"
    printed = run_cli("index", path, "--budget", 2, "--copies", 10, "--periods", 100).stdout
    assert printed.startswith("In each period, activate the 2 of the 10 machines whose states")
    assert "give their states with --at" in printed


def test_each_machine_keeps_its_own_arm():
    found = ir.solve(SEVERAL, budget=1, at=["quick:1", "slow:1", "quick:0", "quick:1"], periods=100)
    assert found.active == (1,)  # a repair of the slow arm lasts longer
    alone = ir.solve(SEVERAL, budget=1, at=["quick:1"], periods=100)
    assert alone.bound == pytest.approx(2)
    assert "arm 'slow'" in alone.notes[-1]


def test_an_arm_with_no_index_is_ranked_by_the_linear_program():
    # Acting once moves a machine for good to the state that pays.
    arm = ir.RestlessArm([[1, 0], [0, 1]], [[0, 1], [0, 1]], [0, 1], [0, 1])
    found = ir.solve(arm, budget=1, at=[1, 0, 1], periods=100)
    assert (found.rule, found.active) == ("lp", (1,))
    assert (found.simulation.mean, found.bound) == pytest.approx((3, 3))
    assert "no finite limit" in found.notes[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--budget", 101], "budget is 101, but the number of arms is 100"),
        (["--budget", -1], "budget is -1"),
        (["--budget", 1, "--at", "up=3"], "100 copies, but states are given for 3"),
        (["--discount", 1, "--periods", 9], "no --budget is given; leave out --periods"),
    ],
)
def test_mistakes_are_explained(run_cli, arguments, message):
    printed = run_cli("index", COPIES, *arguments)
    assert printed.code == 2
    assert message in printed.stderr


def test_a_budget_is_only_for_restless_arms(examples):
    with pytest.raises(ir.ModelError, match="MarkovArm, but budget= is only for restless arms"):
        ir.solve(examples / "machines.toml", budget=1)


def test_many_like_machines_are_counted_by_state(run_cli):
    printed = run_cli("index", COPIES, "--budget", 20, "--periods", 100).stdout
    assert "state activate out of index down 20 30 " in " ".join(printed.split())


def test_a_budget_that_leaves_no_choice_says_so():
    assert ir.advice(ir.solve(COPIES, budget=100, periods=100)).startswith("Activate every machine")
    assert ir.advice(ir.solve(COPIES, budget=0, periods=100)).startswith("Activate no machine, as")


def test_a_list_of_arms_has_an_entry_for_each_machine():
    slow, quick = (
        ir.RestlessArm([[1 - fails, fails], [0, 1]], [[1, 0], [1, 0]], [1, 0], [1, 0])
        for fails in (0.1, 0.5)
    )
    for arms in ([slow] * 3, [quick, slow, quick]):
        found = ir.solve(arms, budget=1, at=[0, 1, 1], periods=100)
        assert found.active == (1,)
        assert found.bound == pytest.approx(ir.restless_bound(arms, 1))
    named = ir.solve({"slow": slow}, budget=1, copies={"slow": 3}, periods=100)
    assert named.bound == pytest.approx(ir.restless_bound([slow] * 3, 1))
    with pytest.raises(ir.ModelError, match="list a state for each of the 2 arms"):
        ir.solve([slow, quick], budget=1, at=[0])
