"""What a customer does between the start of a run and its last call, for the kinds of order that need something."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from tests.support.api import ENDED

_LARGE_CALLBACK = 20_000
_CALLBACKS_AT_ONCE = 40


def see_through(customer):
    order = customer.order
    try:
        if (order.kind, order.style) == ("race", "early"):
            customer.announce("first half")
        customer.start()
        if errand := _ERRANDS.get(order.kind):
            errand(customer)
        if order.kind != "saga":
            customer.until_called("close")
    finally:
        customer.moments.note(order, "done")
        if not customer.moments.has_passed(order, "close"):
            customer.moments.note(order, "halfway")  # it has gone wrong, and no fault should wait for it


def _burst(customer):
    order = customer.order
    steps = [f"jobs[{index}].job" for index in range(order.size)]
    for step in steps:
        customer.until_called(step)
    customer.hold()
    with ThreadPoolExecutor(_CALLBACKS_AT_ONCE) as pool:
        list(pool.map(lambda step: customer.supplier.call_back(order, step, "large", padding=_LARGE_CALLBACK), steps))


def _event(customer):
    """The card is queued until the end. The first bell races the timeout, and the second must stay behind it."""
    customer.command("event", name="card", payload="the card")
    match customer.order.style:
        case "patient":
            customer.until_waiting("first")
            customer.hold()
            # A run crosses over when it next moves, and only then could its deadline change.
            customer.until_settled(customer.command("event", name="knock"))
            customer.look()
        case "close":
            wait = customer.until(lambda run: run["waits"])["waits"][0]
            if wait["nodeId"] == "first":
                _sleep_until_about(customer, wait["expiresAt"])
        case "late":
            customer.until_called("missed")
    for payload in ("first bell", "second bell"):
        customer.command("event", name="bell", payload=payload)


def _race(customer):
    """The first event races the delay, and the second must stay behind it."""
    match customer.order.style:
        case "patient":
            customer.until_waiting("first.paid")
            customer.hold()
        case "close":
            _sleep_until_about(customer, customer.until_due_is_known("first.late"))
        case "late":
            customer.until_called("missed")
    if customer.order.style != "early":
        customer.announce("first half")
    customer.announce("second half")


def _sleep_until_about(customer, deadline):
    left = datetime.fromisoformat(deadline).timestamp() - time.time()
    customer.moments.sleep(left + customer.dice.uniform(-0.2, 0.1))


def _saga(customer):
    order = customer.order
    for attempt, end in enumerate(order.ends, 1):
        if attempt > 1:
            customer.until_settled(customer.command("retry"))
        if end == "canceled":
            customer.until_waiting("stay.doubt")
            customer.command("cancel")
        if end != "completed":
            customer.until_waiting("stay.hotel.undo")
            customer.hold()
            customer.supplier.call_back(order, "stay.hotel.undo", attempt=attempt)
        customer.until(lambda run: run["status"] in ENDED)
    customer.until_paged(order.ends.count("failed"))


def _pause(customer):
    """The first call gets its reply only when the run is paused, so the second is due during the pause."""
    customer.until_called("first")
    customer.until_settled(customer.command("pause"))
    customer.moments.note(customer.order, "paused")
    customer.until(lambda run: run["nodes"]["first"]["status"] == "completed")
    customer.hold()
    customer.moments.sleep(customer.dice.uniform(0, 1))
    customer.command("resume")


def _retry(customer):
    """The cancellation comes on the heels of three answers, which the run may not have read yet."""
    customer.until_waiting("job", "review", "bell")
    customer.hold()
    answers = [
        lambda: customer.supplier.call_back(customer.order, "job"),
        lambda: customer.command("approve", nodeId="review", approved=True, values={"from": "Ann"}),
        lambda: customer.command("event", name="bell", payload="the bell"),
    ]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda answer: answer(), answers))
    customer.command("cancel")
    customer.until(lambda run: run["status"] == "canceled")
    customer.command("retry")
    customer.command("event", name="go")


def _approval(customer):
    """Two people decide at once, and differently."""

    def decide(name):
        customer.command("approve", nodeId="review", approved=name == "Ann", values={"from": name})

    customer.until_waiting("review")
    customer.hold()
    with ThreadPoolExecutor() as pool:
        list(pool.map(decide, customer.dice.sample(["Ann", "Bob"], 2)))


def _checkpoint(customer):
    """One callback is to resume both the run and its copy."""
    customer.until_waiting("job")
    customer.save_and_restore()
    customer.hold()
    customer.supplier.call_back(customer.order, "job")


def _desk(customer):
    """It is held while its tool waits, or else by the service, in the model's last call."""
    customer.until_called("repay")
    if customer.order.style == "waiting":
        customer.until(lambda run: run["status"] == "paused")
        customer.hold()
    customer.supplier.call_back(customer.order, "repay")


_ERRANDS = {
    "burst": _burst,
    "event": _event,
    "pause": _pause,
    "retry": _retry,
    "approval": _approval,
    "checkpoint": _checkpoint,
    "saga": _saga,
    "race": _race,
    "desk": _desk,
}
