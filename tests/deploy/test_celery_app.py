import csv
import statistics
import time
from itertools import pairwise

import pytest
from celery import Celery

import indexrule as ir
from indexrule.deploy.celery_app import configure_celery
from tests.deploy.celery_tasks import make_app
from tests.deploy.policies import by_label
from tests.deploy.servers import celery_worker, eventually, not_installed, redis_server

KINDS = "abcdefghi"
TEN_LEVELS = by_label("kind", {kind: 9 - k for k, kind in enumerate(KINDS)}, levels=True)


def test_a_real_worker_follows_all_ten_levels_and_records_its_tasks(require, tmp_path):
    require(not_installed("redis-server"))
    ir.save_policy(TEN_LEVELS, tmp_path / "policy.toml")
    (order := tmp_path / "order.txt").touch()
    with (
        redis_server(tmp_path) as url,
        celery_worker("tests.deploy.celery_tasks", tmp_path, 1, TEST_BROKER=url),
        make_app(url, tmp_path) as app,
    ):
        render = app.tasks["render"]
        render.delay("first", wait_for="go")
        eventually(order.read_text, "the first task")
        render.delay("broken")
        time.sleep(1.2)  # a worker that prefetches would take that task now
        for kind in reversed(KINDS):
            render.delay(kind=kind)
        sent = time.time()
        (tmp_path / "go").touch()
        eventually(lambda: "broken" in order.read_text(), order.read_text)
        due = time.time() + 1
        render.apply_async(["later"], countdown=1)
        eventually(lambda: "later" in order.read_text(), order.read_text)
    assert order.read_text().split() == ["first", *KINDS, "broken", "later"]
    rows = {row["kind"]: row for row in csv.DictReader((tmp_path / "tasks.csv").open())}
    assert list(rows) == order.read_text().split()
    assert [kind for kind, row in rows.items() if row["status"] != "completed"] == ["broken"]
    assert {(row["task"], row["slots"]) for row in rows.values()} == {("render", "1")}
    assert float(rows["first"]["end"]) - float(rows["first"]["start"]) > 1.2
    assert all(float(rows[x]["arrival"]) <= sent <= float(rows[x]["start"]) for x in KINDS)
    handovers = [float(rows[y]["start"]) - float(rows[x]["end"]) for x, y in pairwise(KINDS)]
    assert statistics.median(handovers) == 0
    assert float(rows["later"]["arrival"]) >= due - 1e-3


def route(app, name, *args, **options):
    found = app.amqp.router.route(options, name, args, {})
    return getattr(found.get("queue"), "name", None), found["priority"]


def test_the_apps_own_routes_priorities_and_options_are_kept():
    app = Celery(broker="memory://", set_as_current=False)
    app.conf.task_routes = {"mail.*": "mail", "urgent": {"priority": 0}}
    app.conf.broker_transport_options = {"visibility_timeout": 5}
    assert app.amqp.router  # it is cached from here on
    configure_celery(app, TEN_LEVELS, features=lambda name, args, kwargs: {"kind": args[0]})
    assert route(app, "mail.send", "c") == ("mail", 2)
    assert route(app, "other", "c", priority=7)[1] == 7
    assert route(app, "urgent", "c")[1] == 0
    assert app.conf.broker_transport_options["visibility_timeout"] == 5
    configure_celery(app, by_label("task", {"x": 2, "mail.send": 1}, levels=True))
    assert route(app, "mail.send", "c") == ("mail", 1)


def test_a_task_is_sent_although_its_features_fail(caplog):
    app = Celery(broker="memory://", set_as_current=False)
    configure_celery(app, TEN_LEVELS, features=lambda name, args, kwargs: {"kind": args[0]})
    assert route(app, "no arguments")[1] == 9
    assert "Cannot get the features" in caplog.text


@pytest.mark.parametrize(
    ("broker", "policy", "message"),
    [
        ("memory://", by_label("kind", {"a": 1}), "has no levels.*--levels 10"),
        ("memory://", by_label("kind", dict.fromkeys(range(10), 1), levels=True), "has 11 levels"),
        ("amqp://localhost", TEN_LEVELS, "use a Redis broker"),
    ],
)
def test_what_celery_cannot_follow_is_refused_at_set_up(broker, policy, message):
    with pytest.raises(ir.ModelError, match=message):
        configure_celery(Celery(broker=broker, set_as_current=False), policy)
