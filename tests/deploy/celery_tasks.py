"""A Celery app as a user would write it, for the worker of the tests."""

import os
import time
from pathlib import Path

from celery import Celery

from indexrule.deploy.celery_app import configure_celery


def make_app(broker, folder):
    app = Celery(broker=broker, set_as_current=False)
    app.conf.task_routes = {"render": {"queue": "documents"}}
    app.conf.task_queues = {"documents": {}}
    app.conf.task_default_queue = "unused"

    @app.task(name="render", shared=False)
    def render(kind, wait_for=None):
        with Path(folder, "order.txt").open("a") as file:
            file.write(f"{kind}\n")
        while wait_for and not Path(folder, wait_for).exists():
            time.sleep(0.02)
        if kind == "broken":
            raise KeyError(kind)

    configure_celery(
        app,
        Path(folder, "policy.toml"),
        features=lambda name, args, kwargs: {"kind": args[0] if args else kwargs["kind"]},
        record=Path(folder, "tasks.csv"),
    )
    return app


if "TEST_BROKER" in os.environ:
    app = make_app(os.environ["TEST_BROKER"], ".")
