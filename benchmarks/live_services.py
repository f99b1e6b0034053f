"""A web service and a Celery app that do real work, as `bench_deploy` runs them.

Each is configured by the environment: POLICY, which may be empty; RECORD; and PORT or BROKER.
"""

import hashlib
import os
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import indexrule as ir


def work(seconds):
    """Derive keys for so many seconds of processor time, however fast the processor is today."""
    until = time.thread_time() + seconds
    while time.thread_time() < until:
        hashlib.pbkdf2_hmac("sha256", b"password", b"salt", 500)


def serve(port, policy, record):
    gate = ir.Gate(policy or None, slots=1, record=record)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            query = dict(parse_qsl(url.query))
            with gate.admit({"endpoint": url.path, "pages": int(query["pages"])}):
                work(float(query["seconds"]))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    class Server(ThreadingHTTPServer):
        request_queue_size = 1024

    with Server(("127.0.0.1", port), Handler) as server:
        print("ready", flush=True)
        server.serve_forever()


def celery_app(broker, policy, record):
    from celery import Celery

    app = Celery(broker=broker, set_as_current=False)

    @app.task(name="job", shared=False)
    def job(endpoint, pages, seconds):
        work(seconds)

    def features(name, args, kwargs):
        return {"endpoint": args[0], "pages": args[1]}

    ir.configure_celery(app, policy or None, features=features, record=record)
    return app


if __name__ == "__main__":
    serve(int(os.environ["PORT"]), os.environ["POLICY"], os.environ["RECORD"])
elif "BROKER" in os.environ:
    app = celery_app(os.environ["BROKER"], os.environ["POLICY"], os.environ["RECORD"])
