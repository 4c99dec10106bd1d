"""What a seed decides: the orders, how the outside world treats each, and the faults.

Times are of the script's own clock, which stands still while the deployment is behind.
"""

import itertools
import random
from collections import defaultdict
from dataclasses import dataclass, replace

WORKERS = ("worker-1", "worker-2")
PROCESSES = (*WORKERS, "gateway", "temporal", "postgres")
LINKS = tuple(f"{client} to {server}" for client in ("worker-1", "gateway") for server in ("postgres", "temporal"))
FAULTS = ("kill", "freeze", "cut", "loss", "upgrade")
RUSH_TIMEOUT = 2.0  # as in recipes/order.yaml
MODEL_STEPS = ("desk[0].model", "desk[3].model", "desk[6].model")
FEWEST_RUNS = 68

_PATIENT = ("early", "twice", "slow")
_HURRIED = ("close", "late")


@dataclass(frozen=True)
class Kind:
    """A workload. Its name is that of its recipe."""

    share: int
    """Of 200 orders."""
    refusable: tuple[str, ...] = ("close",)
    styles: tuple[str, ...] = ("plain",)
    """How its answer comes."""
    sizes: tuple[int, ...] = (1,)
    held: int = 1
    """How many of its styles, from the first on, have an order that is held."""
    is_new: bool = False
    """The first release cannot run it."""


KINDS = {
    "order": Kind(8, ("reserve", "pack[0].box", "pay", "note", "close"), ("twice", "early", "slow", *_HURRIED), (1, 2)),
    "callback": Kind(16, ("job", "close"), ("twice", "early", "slow")),
    "burst": Kind(1, ("jobs[0].job",), sizes=(40,)),
    "poll": Kind(14, ("job", "close"), ("alone", "raced"), (1, 2)),
    "local": Kind(16, ("first", "last")),
    "batch": Kind(8, ("dishes[0].wash", "dishes[1].dry"), sizes=(4, 5)),
    "event": Kind(20, styles=("patient", "early", *_HURRIED)),
    "pause": Kind(14, ("first", "close")),
    "retry": Kind(8, ("job", "close")),
    "approval": Kind(16),
    "checkpoint": Kind(8, ("first", "job")),
    "delivery": Kind(18, ("close", "delivery")),
    "agent": Kind(3),
    "saga": Kind(8, ("stay.hotel.undo", "flight.undo", "finally.report"), ("failed", "canceled"), held=2, is_new=True),
    "race": Kind(14, styles=("patient", "early", *_HURRIED), is_new=True),
    "memory": Kind(8, ("counts[0].tell", "close"), sizes=(3, 4), is_new=True),
    "progress": Kind(12, ("job", "close"), ("twice", "early", "raced"), (1, 2), is_new=True),
    "desk": Kind(8, (*MODEL_STEPS, "hold", "repay"), ("waiting", "answering"), held=2, is_new=True),
}
# What the first release is known to get right, and so may be in motion while it is being replaced.
_DURING_THE_UPGRADE = ("order", "callback", "poll", "batch", "pause", "approval", "checkpoint", "delivery")

_SECONDS_AN_ORDER = 0.2
_SECONDS_AN_UPGRADE_STEP = 1.0
_SECONDS_A_ROUND = (30, 130)  # of every fault once: at least, and in a long drill
_HEAD_START = 8  # of the orders that a loss is to find halfway
_BRIEF, _LONG = (0.1, 2.5), (13, 16)  # long is past the timeouts of a workflow task, 10 s, and of a heartbeat, 12 s


@dataclass(frozen=True)
class Order:
    """One request for a run."""

    name: str
    kind: str
    at: float = 0
    style: str = "plain"
    size: int = 1
    refused_once: str | None = None
    """The step whose first call gets a 503."""
    held_for: str | None = None
    """The upgrade or the loss that it waits for halfway, so that it is sure to be in flight then."""
    amount: int = 1
    rest: float = 1
    payment: str = "early"
    nth: int = 0
    """Among the orders of its kind."""

    @property
    def hurried(self):
        return self.style in _HURRIED

    @property
    def is_polled(self):
        return self.kind == "poll" or self.style == "raced"

    @property
    def patience(self):
        """The timeout of its wait for an event, or the delay that races the wait."""
        return 3600 if self.style == "patient" else RUSH_TIMEOUT

    @property
    def ends(self):
        """Of its run's attempts. Two sagas in three are retried."""
        if self.kind == "saga":
            return [self.style, *(["completed"], ["failed"], [])[self.nth % 3]]
        return ["canceled", "completed"] if self.kind == "retry" else ["completed"]

    @property
    def tickets(self):
        """Each is also listed by two other orders of its kind."""
        return list(range(2 * self.nth, 2 * self.nth + 6))

    @property
    def caller(self):
        """The key of a `memory`, which four orders of its kind share."""
        return f"caller {self.nth // 4}"

    def input(self, url):
        names = ("amount", "size", "rest", "hurried", "patience", "ends", "tickets", "caller")
        own = {name: getattr(self, name) for name in names}
        return {"url": url, "order": self.name, **own}


@dataclass(frozen=True)
class Fault:
    kind: str
    target: str
    at: float = 0
    seconds: float = 0
    awaits: str | None = None
    """It begins once the orders that are held for this are halfway."""
    releases: str | None = None
    """Those that are held for this go on when it is over."""

    @property
    def is_alone(self):
        """The operator's own work is not done in the middle of an outage."""
        return self.kind in ("upgrade", "loss")


@dataclass(frozen=True)
class Script:
    seed: int
    orders: list[Order]
    faults: list[Fault]

    @property
    def upgrades(self):
        return any(fault.kind == "upgrade" for fault in self.faults)


def script_for(seed, runs, without=()):
    """`without` names kinds of fault to leave out."""
    dice = random.Random(seed)
    upgrade = [] if "upgrade" in without else _upgrade()
    start = upgrade[-1].at + _SECONDS_AN_UPGRADE_STEP if upgrade else 0
    span = max(runs * _SECONDS_AN_ORDER, _SECONDS_A_ROUND[0])
    faults = [fault for fault in _faults(dice, start, span) if fault.kind not in without]

    orders = _across_the_upgrade(dice, upgrade) if upgrade else []
    for fault in faults:
        orders += _held(dice, fault.awaits, max(start, fault.at - _HEAD_START)) if fault.awaits else []
    count, dealt = runs - len(orders), {(order.kind, order.style) for order in orders if not order.held_for}
    for number, (kind, style) in enumerate(itertools.islice(_mix(dice, dealt), count)):
        orders.append(_order(dice, kind, style, start + (number + dice.random()) * span / count))
    orders.sort(key=lambda order: order.at)
    of_kind = defaultdict(itertools.count)
    named = [
        replace(order, name=f"{order.kind}-{number}", nth=next(of_kind[order.kind]))
        for number, order in enumerate(orders)
    ]
    return Script(seed, named, upgrade + faults)


def _upgrade():
    """The clock stands at a step until the one before is over, so what comes after `end` meets only the new code."""
    first, *others, last = [
        Fault("upgrade", target, number * _SECONDS_AN_UPGRADE_STEP)
        for number, target in enumerate(("schema", *WORKERS, "gateway", "end"), 1)
    ]
    return [replace(first, awaits="upgrade"), *others, replace(last, releases="upgrade")]


def _across_the_upgrade(dice, upgrade):
    held = [replace(order, size=3) if order.kind == "burst" else order for order in _held(dice, "upgrade", 0)]
    moments = itertools.cycle(fault.at for fault in upgrade[1:])
    return held + [_order(dice, kind, KINDS[kind].styles[0], next(moments)) for kind in _DURING_THE_UPGRADE]


def _held(dice, held_for, at):
    return [
        replace(_order(dice, name, style, at), held_for=held_for)
        for name, kind in KINDS.items()
        for style in kind.styles[: kind.held]
        if not (kind.is_new and held_for == "upgrade")
    ]


def _mix(dice, dealt):
    """First each kind and style that is not yet `dealt`, so that even a short drill has all. Then each by its share."""
    every = [(name, style) for name, kind in KINDS.items() for style in kind.styles]
    yield from _shuffled(dice, [each for each in every if each not in dealt])
    while True:
        for name in _shuffled(dice, [name for name, kind in KINDS.items() for _ in range(kind.share)]):
            yield name, dice.choice(KINDS[name].styles)


def _order(dice, kind, style, at):
    is_refused = kind in ("order", "desk") or dice.random() < 0.25
    return Order(
        name="",
        kind=kind,
        at=at,
        style=style,
        size=dice.choice(KINDS[kind].sizes),
        refused_once=dice.choice(KINDS[kind].refusable) if is_refused else None,
        amount=dice.randint(1, 100),
        rest=round(dice.uniform(0.5, 4), 1),
        payment=dice.choice(_PATIENT),
    )


def _faults(dice, start, span):
    rounds = range(1, max(1, round(span / _SECONDS_A_ROUND[1])) + 1)
    faults = [fault for number in rounds for fault in _round(dice, f"loss {number}")]
    times = (start + (number + dice.random()) * span / len(faults) for number in range(len(faults)))
    return [replace(fault, at=at) for fault, at in zip(faults, times, strict=True)]


def _round(dice, loss):
    """Every fault once. One worker's freeze is long, and so are one other freeze and one cut."""
    long = {dice.choice(WORKERS), dice.choice(PROCESSES[len(WORKERS) :]), dice.choice(LINKS)}
    faults = [Fault("kill", process, seconds=dice.uniform(*_BRIEF)) for process in PROCESSES]
    for kind, targets in (("freeze", PROCESSES), ("cut", LINKS)):
        faults += [Fault(kind, each, seconds=dice.uniform(*(_LONG if each in long else _BRIEF))) for each in targets]
    faults.append(Fault("loss", "temporal", seconds=dice.uniform(*_BRIEF), awaits=loss, releases=loss))
    return _shuffled(dice, faults)


def _shuffled(dice, things):
    return dice.sample(things, len(things))
