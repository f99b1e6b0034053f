"""The queue simulator against Ciw, exact costs against one LU, and memory against run length."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import linalg, stats

import indexrule as ir
from benchmarks.harness import Result, best_times, peak_memory

RATES, MEANS = (0.3, 0.25), (1.0, 2.0)
CLASSES = 1000


def two_classes():
    return ir.QueueNetwork(RATES, [stats.expon(scale=mean) for mean in MEANS])


def simulate(services, executor=None):
    return ir.simulate_queue(two_classes(), services=services, seed=0, executor=executor)


def against_ciw():
    import ciw

    model = ciw.create_network(
        arrival_distributions={k: [ciw.dists.Exponential(RATES[n])] for n, k in enumerate("ab")},
        service_distributions={
            k: [ciw.dists.Exponential(1 / MEANS[n])] for n, k in enumerate("ab")
        },
        priority_classes={"a": 0, "b": 1},
        number_of_servers=[1],
    )
    runs = {}

    def theirs():
        ciw.seed(0)
        runs["ciw"] = ciw.Simulation(model)
        runs["ciw"].simulate_until_max_time(40_000)

    def one_core():
        with ThreadPoolExecutor(1) as pool:
            runs["ours"] = simulate(4_000_000, pool)

    simulate(1000)  # compiles
    peer, one, every = best_times(theirs, one_core, lambda: simulate(4_000_000), repeats=3)
    peer_rate = len(runs["ciw"].get_all_records()) / peer
    error = abs(runs["ours"].cost / ir.queue_performance(two_classes()).cost - 1)
    for cores, seconds in (("one core", one), ("all cores", every)):
        rate = runs["ours"].services / seconds  # the warm-up is timed, but not counted
        yield Result(
            f"Simulating a two-class priority queue at load 0.8, {cores}",
            f"{rate / peer_rate:,.0f} times Ciw ({rate:,.0f} services a second against "
            f"{peer_rate:,.0f}; {error:.1%} from the exact cost)",
            "at least 100 times",
            bool(rate >= 100 * peer_rate and error < 0.05),
        )


def against_lu():
    rng = np.random.default_rng(0)
    routing = 0.7 * rng.dirichlet(np.ones(CLASSES), CLASSES)
    means, costs, rates = rng.uniform(0.5, 2, (3, CLASSES))
    matrix = np.eye(CLASSES) - routing
    rates *= 0.8 / (rates @ np.linalg.solve(matrix, means))

    def ours():
        ir.queue_performance(ir.QueueNetwork(rates, means, routing, costs))

    ours()  # compiles
    solved, lu = best_times(ours, lambda: linalg.lu_factor(matrix, check_finite=False), repeats=9)
    return Result(
        f"Checking {CLASSES:,} classes with dense routing, their order and its exact cost",
        f"{solved / lu:.1f} times one LU ({1000 * solved:.0f} ms against {1000 * lu:.0f} ms)",
        "at most 20 times",
        solved <= 20 * lu,
    )


def memory():
    short, long = (peak_memory(simulate, services) / 2**20 for services in (10**6, 10**8))
    return Result(
        "Peak memory of the process, 100 million services against 1 million",
        f"{long / short:.2f} times ({long:.0f} MiB against {short:.0f} MiB)",
        "at most 1.1 times",
        long <= 1.1 * short,
    )


def run():
    yield from against_ciw()
    yield against_lu()
    yield memory()
