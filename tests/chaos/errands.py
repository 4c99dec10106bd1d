"""What a customer does between the start of a run and its last call, for the kinds of order that need something."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

_LARGE_CALLBACK = 20_000
_CALLBACKS_AT_ONCE = 40


def see_through(customer):
    order = customer.order
    try:
        customer.start()
        if errand := _ERRANDS.get(order.kind):
            errand(customer)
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
            left = datetime.fromisoformat(wait["expiresAt"]).timestamp() - time.time()
            customer.moments.sleep(left + customer.dice.uniform(-0.2, 0.1) if wait["nodeId"] == "first" else 0)
        case "late":
            customer.until_called("missed")
    for payload in ("first bell", "second bell"):
        customer.command("event", name="bell", payload=payload)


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


_ERRANDS = {
    "burst": _burst,
    "event": _event,
    "pause": _pause,
    "retry": _retry,
    "approval": _approval,
    "checkpoint": _checkpoint,
}
