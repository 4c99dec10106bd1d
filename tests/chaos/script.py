"""What a seed decides: the orders, how the outside service treats each, and the kills."""

import random
from dataclasses import dataclass

PROCESSES = ("worker-1", "worker-2", "gateway", "temporal", "postgres")
RUSH_TIMEOUT = 2.0  # as in recipes/order.yaml
_SECONDS_AN_ORDER = 0.5
_SECONDS_A_KILL = 4.0
_PATIENT = ("early", "twice", "slow")
_HURRIED = ("close", "late")


@dataclass(frozen=True)
class Order:
    """One run of the recipe `order`, with its children."""

    name: str
    at: float
    amount: int
    boxes: int
    rest: float
    shipping: str
    """How the callback of `ship` or `rush` comes. See `Outside`."""
    payment: str
    refused_once: str
    """The step whose first call gets a 503, so that every order has a repeated attempt."""

    @property
    def hurried(self):
        return self.shipping in _HURRIED

    @property
    def size_step(self):
        return "large" if self.amount > 50 else "small"

    @property
    def shipping_step(self):
        return "rush" if self.hurried else "ship"

    @property
    def box_steps(self):
        return [f"pack[{index}].box" for index in range(self.boxes)]

    def input(self, url):
        own = {name: getattr(self, name) for name in ("amount", "boxes", "rest", "hurried")}
        return {"url": url, "order": self.name, **own}


@dataclass(frozen=True)
class Kill:
    process: str
    at: float
    downtime: float


def orders_for(seed, count):
    dice = random.Random(f"orders {seed}")
    return [
        Order(
            name=f"order-{number}",
            at=(number + dice.random()) * _SECONDS_AN_ORDER,
            amount=dice.randint(1, 100),
            boxes=dice.randint(1, 2),
            rest=round(dice.uniform(0.5, 4), 1),
            shipping=shipping,
            payment=dice.choice(_PATIENT),
            refused_once=dice.choice(["reserve", "pack[0].box", "pay", "note reserve", "close"]),
        )
        for number, shipping in enumerate(_dealt(dice, _PATIENT + _HURRIED, count))
    ]


def kills_for(seed, orders):
    dice = random.Random(f"kills {seed}")
    span = orders * _SECONDS_AN_ORDER
    count = max(len(PROCESSES), round(span / _SECONDS_A_KILL))
    times = sorted(2 + dice.random() * span for _ in range(count))
    victims = _dealt(dice, PROCESSES, count)
    return [Kill(process, at, dice.uniform(0.1, 2.5)) for process, at in zip(victims, times, strict=True)]


def _dealt(dice, kinds, count):
    """From one shuffled pack after another, so that even a short drill has every kind."""
    return [kind for _ in range(0, count, len(kinds)) for kind in dice.sample(kinds, len(kinds))][:count]
