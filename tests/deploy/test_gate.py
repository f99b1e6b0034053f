import asyncio
import csv
import gc
import random
import threading
import time
from contextlib import suppress

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import indexrule as ir
from indexrule import Gate, GateFullError
from indexrule.fitting.traces.comparing import study_of
from tests.deploy.policies import by_label
from tests.deploy.servers import eventually

HEAD_STARTS = [{}, {"a": 7.5, "b": 2.5}, {"b": 100.5, "c": 3.5}]


class SteppedLoop(asyncio.SelectorEventLoop):
    """An event loop whose clock moves only when it is told to."""

    now = 0.0

    def time(self):
        return self.now

    def settle(self):
        for _ in range(2):
            self.call_soon(self.stop)
            self.run_forever()
        while self._ready:
            self.call_soon(self.stop)
            self.run_forever()


class GateAgainstAList(RuleBasedStateMachine):
    """Real tasks use a gate, while two plain lists say who should run and who should wait."""

    @initialize(slots=st.integers(1, 3), max_waiting=st.sampled_from([None, None, 0, 4]))
    def make(self, slots, max_waiting):
        self.gate = Gate(slots=slots, max_waiting=max_waiting)
        self.slots, self.max_waiting, self.head_starts = slots, max_waiting, {}
        self.loop, self.inside = SteppedLoop(), set()
        self.tasks, self.ends, self.kinds, self.deadlines = [], [], [], []
        self.running, self.waiting = [], []

    async def job(self, number, timeout):
        async with self.gate.admit({"kind": self.kinds[number]}, arrival=number, timeout=timeout):
            self.inside.add(number)
            try:
                assert len(self.inside) <= self.slots
                await self.ends[number]
            finally:
                self.inside.remove(number)

    def in_order(self):
        return sorted(self.waiting, key=lambda n: (n - self.head_starts.get(self.kinds[n], 0), n))

    def remove(self, *numbers):
        self.running = [number for number in self.running if number not in numbers]
        self.waiting = [number for number in self.waiting if number not in numbers]
        while self.waiting and len(self.running) < self.slots:
            self.running.append(self.in_order()[0])
            self.waiting.remove(self.running[-1])
        self.loop.settle()

    @rule(jobs=st.lists(st.tuples(st.sampled_from("abc"), st.sampled_from([None, None, 0.5, 2.5]))))
    def arrive(self, jobs):
        for kind, timeout in jobs:
            number = len(self.tasks)
            self.kinds.append(kind)
            self.ends.append(self.loop.create_future())
            self.deadlines.append(self.loop.now + (timeout or 1e9))
            self.tasks.append(self.loop.create_task(self.job(number, timeout)))
            if len(self.running) == self.slots and len(self.waiting) == self.max_waiting:
                self.loop.settle()
                assert isinstance(self.tasks[number].exception(), GateFullError)
            else:
                self.waiting.append(number)
                self.remove()

    @precondition(lambda self: self.running)
    @rule(data=st.data(), fails=st.booleans())
    def end(self, data, fails):
        number = data.draw(st.sampled_from(self.running))
        if fails:
            self.ends[number].set_exception(KeyError())
        else:
            self.ends[number].set_result(None)
        self.remove(number)
        assert isinstance(self.tasks[number].exception(), KeyError) == fails

    @precondition(lambda self: self.running)
    @rule(data=st.data())
    def cancel(self, data):
        everyone = st.sampled_from(self.running + self.waiting)
        numbers = data.draw(st.lists(everyone, min_size=1, max_size=3, unique=True))
        for number in numbers:
            self.tasks[number].cancel()
        self.remove(*numbers)
        assert all(self.tasks[number].cancelled() for number in numbers)

    @precondition(lambda self: self.waiting)
    @rule(cancel_first=st.booleans())
    def cancel_the_next_as_it_gets_a_slot(self, cancel_first):
        ending, following = self.running[0], self.in_order()[0]
        self.ends[ending].set_result(None)
        if cancel_first:
            self.tasks[following].cancel()
        else:
            self.loop.call_soon(self.tasks[following].cancel)
        self.remove(ending, following)
        assert self.tasks[following].cancelled()

    @rule()
    def let_a_second_pass(self):
        self.loop.now += 1
        late = [number for number in self.waiting if self.deadlines[number] < self.loop.now]
        self.remove(*late)
        assert all(isinstance(self.tasks[number].exception(), TimeoutError) for number in late)

    @rule(head_starts=st.sampled_from(HEAD_STARTS))
    def replace_the_policy(self, head_starts):
        self.head_starts = head_starts
        self.gate.policy = by_label("kind", head_starts) if head_starts else None

    @invariant()
    def the_right_jobs_run(self):
        assert self.inside == set(self.running)
        assert (self.gate.running, self.gate.waiting) == (len(self.running), len(self.waiting))

    def teardown(self):
        if hasattr(self, "loop"):
            for task in self.tasks:
                task.cancel()
            self.loop.settle()
            self.loop.close()
            assert (self.gate.running, self.gate.waiting) == (0, 0)


TestGateAgainstAList = GateAgainstAList.TestCase
TestGateAgainstAList.settings = settings(max_examples=40, stateful_step_count=30)


@pytest.mark.parametrize("options", [{}, {"patience": "none"}, {"levels": 3}])
def test_the_gate_gives_the_times_that_the_replay_predicts(examples, tmp_path, options):
    path = examples / "service_trace.csv"
    replay = ir.compare_on_trace(path, system="workers", by="auto", **options)
    ir.save_policy(study_of(replay).tested_policy, tmp_path / "policy.toml")
    gate, loop, times = Gate(tmp_path / "policy.toml"), SteppedLoop(), []

    async def job(arrival, start, end, **features):
        await asyncio.sleep(float(arrival) - origin)
        async with gate.admit(features, arrival=loop.now):
            await asyncio.sleep(float(end) - float(start))
        times.append(loop.now - (float(arrival) - origin))

    with path.open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: float(row["arrival"]))[replay.fitted :]
    origin = float(rows[0]["arrival"])
    tasks = [loop.create_task(job(**row)) for row in rows]
    loop.settle()
    while loop._scheduled:
        loop.now = loop._scheduled[0].when()
        loop.settle()
    loop.close()
    assert all(task.done() for task in tasks)
    assert sum(times) / len(rows) == pytest.approx(replay.outcomes["index"].mean, rel=1e-4)
    assert replay.share("index") < 0.7


def test_threads_and_tasks_wait_in_one_order():
    gate, order = Gate(by_label("kind", {"a": 3e3, "b": 2e3, "c": 1e3}), slots=1), []

    def in_thread(kind):
        with gate.admit({"kind": kind}):
            order.append(kind)

    async def in_task(kind):
        async with gate.admit({"kind": kind}):
            order.append(kind)

    threads = [threading.Thread(target=in_thread, args=kind) for kind in "db"]
    threads += [threading.Thread(target=asyncio.run, args=[in_task(kind)]) for kind in "ca"]
    with gate.admit():
        for thread in threads:
            thread.start()
        eventually(lambda: gate.waiting == 4, "four waiting jobs")
    for thread in threads:
        thread.join()
    assert order == list("abcd")


def test_racing_threads_and_loops_never_exceed_or_leak_a_slot():
    gate, inside, crowds, outcomes = Gate(slots=3, max_waiting=6), [], [], []

    def work(rng):
        crowds.append(len(inside))
        if rng.random() < 0.2:
            raise KeyError

    def in_thread(rng):
        for _ in range(150):
            admission = gate.admit({"kind": "a"}, timeout=rng.choice([None, 0, 1e-4]))
            with suppress(KeyError, TimeoutError, GateFullError), admission:
                inside.append(1)
                time.sleep(1e-4)
                inside.pop()
                work(rng)
            gate.policy = by_label("kind", rng.choice(HEAD_STARTS[1:]))
        outcomes.append("done")

    async def in_task(rng):
        for _ in range(50):
            with suppress(KeyError, TimeoutError, GateFullError):
                async with asyncio.timeout(rng.choice([None, 0, 2e-4])), gate.admit():
                    inside.append(1)
                    try:
                        await asyncio.sleep(1e-4)
                    finally:
                        inside.pop()
                    work(rng)
        outcomes.append("done")

    async def in_loop(rng):
        await asyncio.gather(*(in_task(rng) for _ in range(3)))

    threads = [threading.Thread(target=in_thread, args=[random.Random(k)]) for k in range(4)]
    threads += [
        threading.Thread(target=asyncio.run, args=[in_loop(random.Random(k))]) for k in (4, 5)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (len(outcomes), gate.running, gate.waiting) == (10, 0, 0)
    assert max(crowds) < 3


def test_a_thread_times_out_or_is_refused():
    gate = Gate(slots=1)
    with gate.admit(), pytest.raises(TimeoutError, match="within 0.01 s"), gate.admit(timeout=0.01):
        pytest.fail("admitted")
    assert (gate.running, gate.waiting) == (0, 0)
    gate = Gate(slots=1, max_waiting=0)
    with gate.admit(), pytest.raises(GateFullError, match="max_waiting"), gate.admit():
        pytest.fail("admitted")
    assert repr(gate) == "<Gate: 0 of 1 slots in use, 0 waiting>"


def test_a_task_whose_loop_was_closed_keeps_no_slot():
    gate, loop = Gate(slots=1), asyncio.new_event_loop()

    async def job():
        async with gate.admit():
            pytest.fail("admitted")

    with gate.admit():
        task = loop.create_task(job())
        loop.run_until_complete(asyncio.sleep(0))
        loop.close()
        assert gate.waiting == 1
    del task
    gc.collect()
    assert (gate.running, gate.waiting) == (0, 0)


def test_jobs_that_gave_up_do_not_pile_up():
    gate = Gate(slots=1)
    with gate.admit():
        for _ in range(1000):
            with suppress(TimeoutError), gate.admit(timeout=0):
                pytest.fail("admitted")
        assert len(gate._heap) < 100


def test_an_admission_is_for_one_job():
    gate = Gate(slots=2)
    with (admission := gate.admit()):
        with pytest.raises(RuntimeError, match="used twice"), admission:
            pass
        assert gate.running == 1


def test_a_policy_of_another_kind_is_refused_at_set_up_with_the_command(examples):
    gate = Gate(examples / "service_policy.toml")
    assert gate.slots == 8
    old = examples.parent / "tests" / "fixtures" / "v1"
    for name in ("age_policy.toml", "state_policy.toml"):
        with pytest.raises(ir.ModelError, match="indexrule jobs TRACE --system workers"):
            Gate(old / name, slots=1)
        with pytest.raises(ir.ModelError, match="indexrule jobs TRACE --system workers"):
            ir.load_policy(old / name).priority({})
        with pytest.raises(ir.ModelError, match=name):
            gate.policy = old / name
    assert gate.policy == ir.load_policy(examples / "service_policy.toml")


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: Gate(slots=0), "slots is 0"),
        (lambda: Gate(8, slots=1), "policy is 8"),
        (lambda: Gate(slots=1, max_waiting=-1), "max_waiting is -1"),
        (lambda: Gate(slots=1, record=True), "record is True"),
        (lambda: Gate(slots=1).admit("/search"), "give a mapping"),
        (lambda: Gate(slots=1).admit(timeout="1"), "timeout is '1'"),
    ],
)
def test_bad_arguments(use, message):
    with pytest.raises(ir.ModelError, match=message):
        use()


def test_a_size_or_a_whole_result_in_place_of_the_policy_is_explained():
    with pytest.raises(ir.ModelError, match="write slots=8"):
        ir.Gate(8)
    with pytest.raises(ir.ModelError, match=r"give its \.policy"):
        ir.Gate(ir.solve(ir.MarkovArm([[1]], [1]), 0.9), slots=2)
