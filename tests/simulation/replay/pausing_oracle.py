"""Replay by the definitions, in exact fractions, with every job looked at on every event."""

from fractions import Fraction


def _times(values):
    return [Fraction(value) for value in values]


def _run(arrivals, sizes, rates_of, marks=lambda age, rates: ()):
    """Advance until the next arrival, finish or mark, at the rates that `rates_of` sets."""
    arrivals, sizes = _times(arrivals), _times(sizes)
    now, age, finish = Fraction(0), [Fraction(0)] * len(sizes), {}
    while len(finish) < len(sizes):
        present = [j for j in range(len(sizes)) if arrivals[j] <= now and j not in finish]
        rates = rates_of(present, age)
        waits = [time - now for time in arrivals]
        waits += [(sizes[j] - age[j]) / rate for j, rate in rates.items() if rate]
        wait = min(wait for wait in [*waits, *marks(age, rates)] if wait > 0)
        now += wait
        for job, rate in rates.items():
            age[job] += wait * rate
            if age[job] == sizes[job]:
                finish[job] = now
    return [float(finish[job]) for job in range(len(sizes))]


def by_priority(arrivals, sizes, servers, key, breaks=()):
    """The jobs of least ``key(job, age)`` are served; keys are looked at again at `breaks`."""

    def rates_of(present, age):
        return dict.fromkeys(sorted(present, key=lambda j: (key(j, age[j]), j))[:servers], 1)

    def marks(age, rates):
        return [mark - age[job] for job in rates for mark in _times(breaks)]

    return _run(arrivals, sizes, rates_of, marks)


def processor_sharing(arrivals, sizes, servers):
    def rates_of(present, age):
        return {job: min(1, Fraction(servers, len(present))) for job in present}

    return _run(arrivals, sizes, rates_of)


def least_attained(arrivals, sizes, servers):
    def rates_of(present, age):
        rates = {}
        for job in present:
            younger = sum(age[other] < age[job] for other in present)
            tied = sum(age[other] == age[job] for other in present)
            rates[job] = min(1, Fraction(max(servers - younger, 0), tied))
        return rates

    def marks(age, rates):
        pairs = [(i, j) for i in rates for j in rates if rates[i] > rates[j]]
        return [(age[j] - age[i]) / (rates[i] - rates[j]) for i, j in pairs]

    return _run(arrivals, sizes, rates_of, marks)


def by_ticks(arrivals, steps, servers, key, *, arrivals_first=False):
    """Serve whole-number steps without interruption, a tick at a time; return each job's end.

    ``key(job, step, joined)`` ranks the waiting, where `joined` is (tick, precedence at that tick).
    """
    at, ends, waiting, finish, tick = [0] * len(steps), {}, {}, {}, 0
    while len(finish) < len(steps):
        waiting |= {job: (tick, 0) for job, time in enumerate(arrivals) if time == tick}
        while True:
            for job in [job for job, end in ends.items() if end == tick]:
                del ends[job]
                at[job] += 1
                if at[job] == len(steps[job]):
                    finish[job] = tick
                else:
                    waiting[job] = (tick, int(arrivals_first))
            if not waiting or len(ends) == servers:
                break
            job = min(waiting, key=lambda j: (key(j, at[j], waiting[j]), j))
            del waiting[job]
            ends[job] = tick + steps[job][at[job]]
        tick += 1
    return [finish[job] for job in range(len(steps))]
