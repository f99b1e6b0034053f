"""Each system as its definition reads: lists that are sorted afresh at every event or step."""

import math
from dataclasses import dataclass, field


def in_order(waiting, priorities, now):
    origins, rates = priorities
    return sorted(waiting, key=lambda job: (-rates[job] * (now - origins[job]), job))


def cluster_starts(arrivals, sizes, widths, limits, processors, priorities):
    """With widths of 1 nothing can be backfilled, so this is a pool of workers too."""
    limits = [
        size if math.isnan(x) else max(x, size) for x, size in zip(limits, sizes, strict=True)
    ]
    starts, now = {}, arrivals[0]
    while len(starts) < len(sizes):
        running = [job for job in starts if starts[job] + sizes[job] > now]
        waiting = [job for job in range(len(sizes)) if arrivals[job] <= now and job not in starts]
        promised = spare = None
        for job in in_order(waiting, priorities, now):
            fits = widths[job] <= processors - sum(widths[each] for each in running)
            if promised is None and not fits:
                for promised in sorted(starts[each] + limits[each] for each in running):
                    busy = sum(widths[x] for x in running if starts[x] + limits[x] > promised)
                    if (spare := processors - busy - widths[job]) >= 0:
                        break
            elif fits:
                if promised is not None and now + limits[job] > promised:
                    if widths[job] > spare:
                        continue
                    spare -= widths[job]
                starts[job] = now
                running.append(job)
        events = [*arrivals, *(starts[job] + sizes[job] for job in running)]
        now = min(time for time in events if time > now)
    return [starts[job] for job in range(len(sizes))]


@dataclass
class Replica:
    waiting: list = field(default_factory=list)
    running: list = field(default_factory=list)
    step_ends: float | None = None


class PlainLlm:
    """Takes every step, one at a time."""

    def __init__(self, server, arrivals, outputs, prompts, priorities):
        self.server, self.prompts, self.priorities = server, prompts, priorities
        self.emitted, self.unread = [0] * len(outputs), [0] * len(outputs)
        self.first_tokens, self.ends = [None] * len(outputs), [None] * len(outputs)
        self.evictions = 0
        replicas, coming = [Replica() for _ in range(server.servers)], list(enumerate(arrivals))
        while None in self.ends:
            due = [each.step_ends for each in replicas if each.step_ends is not None]
            now = min(due + [time for _, time in coming[:1]])
            for replica in replicas:
                if replica.step_ends == now:
                    self.emit(replica, outputs, now)
            while coming and coming[0][1] == now:
                emptiest = min(replicas, key=lambda each: len(each.waiting + each.running))
                emptiest.waiting.append(coming.pop(0)[0])
            for replica in replicas:
                if replica.step_ends is None and replica.waiting + replica.running:
                    self.step(replica, now)

    def tokens(self, jobs):
        return sum(self.prompts[job] + self.emitted[job] for job in jobs)

    def has_room(self, jobs):
        return self.tokens(jobs) + len(jobs) <= self.server.kv_tokens

    def step(self, replica, now):
        while not self.has_room(replica.running):
            replica.waiting.append(replica.running.pop())
            self.evictions += 1
        decoding = [job for job in replica.running if not self.unread[job]]
        budget = self.server.batch_tokens - len(decoding)
        for job in replica.running:
            read = min(self.unread[job], budget)
            self.unread[job], budget = self.unread[job] - read, budget - read
        slots = min(self.server.slots, self.server.batch_tokens)
        for job in in_order(replica.waiting, self.priorities, now):
            with_it = [*replica.running, job]
            if len(with_it) > slots or not budget or not self.has_room(with_it):
                break
            replica.waiting.remove(job)
            replica.running.append(job)
            read = min(self.tokens([job]), budget)
            self.unread[job], budget = self.tokens([job]) - read, budget - read
        a, b, c = self.server.step_time
        read = self.server.batch_tokens - len(decoding) - budget
        replica.step_ends = now + a + b * read + c * self.tokens(decoding)

    def emit(self, replica, outputs, now):
        replica.step_ends = None
        for job in [job for job in replica.running if not self.unread[job]]:
            self.emitted[job] += 1
            if self.emitted[job] == 1:
                self.first_tokens[job] = now
            if self.emitted[job] == outputs[job]:
                self.ends[job] = now
                replica.running.remove(job)
