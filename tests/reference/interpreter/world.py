"""What all the runs of a case share, and how a failure or a cancellation spreads."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from tests.reference.case import Effect, Trace
from tests.reference.clock import Clock, First

GRACE, DAY = 10, 86_400


class Failure(Exception):
    """It is repeated only if the node has `retry`, and then as a new piece of work."""

    def __init__(self, code, node, details=None):
        self.code, self.node, self.details = code, node, details

    @property
    def data(self):
        return {"code": self.code, "node": self.node} | ({} if self.details is None else {"details": self.details})


class Final(Failure):
    """It is never repeated."""


class Passing(Failure):
    """It is repeated by default, under the same key."""


class Lasting(Failure):
    """It is repeated only if `retry.if` asks for that, under the same key."""


class Stopped(Exception):
    """Something around the node has failed or won a race, or the run was canceled."""


class TooLarge(Exception):
    """Values can double with each round of a loop, and the reference knows nothing of the limits on them."""


@dataclass
class Meaning(Trace):
    has_tie: bool = False
    """Two things met at one instant and the manual does not say which comes first, or a pause had `jitter`."""
    errors: list = field(default_factory=list)
    """Every failure that reached the top of the run."""
    has_rivals: bool = False
    """A failure was handled that another could have beaten to it."""
    certain: list = field(default_factory=list)
    """The events and effects that no failure could have come before."""


class World:
    def __init__(self, case, is_patient):
        self.case, self.is_patient = case, is_patient
        self.clock, self.meaning, self.facts = Clock(), Meaning(), []
        self.keyed = Mailbox(self.clock)
        self.next_turns, self.counters, self.takers = Counter(), Counter(), {}

    def note(self, region, kind, *fields):
        fact = kind(self.clock.now, *fields)
        (self.meaning.effects if kind is Effect else self.meaning.events).append(fact)
        self.facts.append((fact, self.clock.mark(), region))


class Mailbox:
    """An event wakes every node that is waiting for it. If none is, it is queued."""

    def __init__(self, clock):
        self.clock, self.listeners, self.queued = clock, defaultdict(list), defaultdict(list)

    def send(self, topic, payload):
        self.clock.use((self, topic), changes=True)
        if not self.listeners[topic]:
            self.queued[topic].append(payload)
        for listener in self.listeners.pop(topic):
            listener.set(payload)

    def listen(self, topic):
        """Gives the signal of the event, which is set already if one was queued."""
        self.clock.use((self, topic), changes=bool(self.queued[topic]))
        woken = self.clock.signal()
        if self.queued[topic]:
            woken.set(self.queued[topic].pop(0))
        else:
            self.listeners[topic].append(woken)
        return woken

    def leave(self, topic, woken):
        self.clock.use((self, topic))
        self.listeners[topic] = [each for each in self.listeners[topic] if each is not woken]


def always(_failure):
    return True


def never(_failure):
    return False


class Region:
    """What fails or is stopped as a whole: a graph that is running, or one attempt at a node."""

    def __init__(self, world, outer=None, *, fails_outer=never, cause=None, path=None):
        self.world, self.clock, self.outer, self.fails_outer = world, world.clock, outer, fails_outer
        self.cause, self.path = outer or cause, path
        self.inner, self.failures, self.failed = [], [], self.clock.signal()
        self.stopped, self.cut_off, self.is_canceled = self.clock.signal(), self.clock.signal(), False
        if outer:
            outer.check()
            outer.inner.append(self)

    @property
    def failure(self):
        return self.failures[0][0] if self.failures else None

    @property
    def is_stopped(self):
        self.clock.use(self)
        return self.stopped.is_set

    def check(self):
        if self.is_stopped:
            raise Stopped

    async def wait(self, *signals):
        """Timers and waits end with the region."""
        if (first := await First(*signals, self.stopped)) is self.stopped:
            raise Stopped
        self.check()
        return first

    async def sleep(self, seconds):
        await self.wait(self.clock.after(seconds))

    def fail(self, failure):
        failure = Failure(failure.code, failure.node or self.path, failure.details)
        self.failures.append((failure, self.clock.past))
        self.failed.set()
        if not self.world.is_patient:
            self.stop(GRACE)
        if (self.world.is_patient or len(self.failures) == 1) and self.fails_outer(failure):
            self.outer.fail(failure)

    def stop(self, grace):
        """Nothing new starts, and calls in flight are cut off after `grace`. Without any, nothing completes."""
        regions = [self]
        for region in regions:
            regions += region.inner
            self.clock.use(region, changes=True)
        for region in regions:
            region.is_canceled |= not grace
            region.stopped.set()
            self.clock.after(grace, region.cut_off)

    def handle(self):
        """Its failure becomes data."""
        self.world.meaning.has_rivals |= len({str(each.data) for each, _ in self.failures}) > 1

    def fails_only_after(self, mark):
        return all(past & mark for _, past in self.failures) and (not self.cause or self.cause.fails_only_after(mark))
