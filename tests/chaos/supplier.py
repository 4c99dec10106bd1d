"""The outside service that runs call, that calls back, and that is told of their ends.

| A callback that is | is posted |
| early | before the reply that announces its task |
| twice | as two copies at once, and a third when those are acknowledged |
| slow  | seconds after the reply |
| close | at about the moment that its wait times out |
| late  | once the run has given up on it |
| raced | at the moment that a poll is given the result |
| plain | when the order's customer says so |
"""

import itertools
import random
import threading
import time
from collections import Counter

import httpx

from stockpot.temporal.kept_calls import LOCAL_SECONDS
from tests.chaos import model
from tests.chaos.insisting import insist
from tests.chaos.ledger import Call, Callback, Delivery, Poll, Round
from tests.chaos.script import MODEL_STEPS, RUSH_TIMEOUT
from tests.support.service import Reply, Service

_EARLY_PATIENCE = 8
_HALFWAY = {"local": "middle", "batch": "dishes[2].dry", "agent": "turn", "memory": "counts[1].tell"}
"""For the kinds that never wait, the call that gets no reply while the order is held."""
_DENIED = {"lounge": 404, "deposit.undo": 410}


class Supplier:
    def __init__(self, seed, ledger, moments):
        self._seed, self._ledger, self._moments = seed, ledger, moments
        self._orders = {order.name: order for order in ledger.orders}
        self._refused, self._tasks, self._polls = set(), {}, Counter()
        self._lock, self._numbers = threading.Lock(), itertools.count(1)
        self._keyless = httpx.Client(trust_env=False)
        self._service = Service()
        self.url = self._service.url
        self._service.on("/work", self._work)
        self._service.on("/task", self._task)
        self._service.on("/poll", self._poll)
        self._service.on("/ended", self._ended)
        self._service.on("/v1/chat/completions", self._chat)

    def close(self):
        self._service.close()
        self._keyless.close()

    def call_back(self, order, step, kind="plain", copy="only", padding=0, attempt=None):
        """For the step's first task."""
        call, url = self._tasks[order.name, step, attempt]
        if order.kind == "progress":
            insist(self._moments, self._keyless, "POST", url, data={"state": "busy"})[0].raise_for_status()
        result = f"{call.receipt} {copy}{self._dice(order, step).randbytes(padding // 2).hex()}"
        callback = Callback(order.name, step, kind, result, time.time())
        self._ledger.callbacks.append(callback)
        body = {"task_id": call.key, "result": result}
        reply, callback.tries = insist(self._moments, self._keyless, "POST", url, json=body)
        callback.answer = reply.json()["status"] if reply.is_success else f"{reply.status_code} {reply.text}"
        callback.answered_at = time.time()

    def _work(self, request):
        order, call = self._enter(request)
        if not call.receipt:
            return Reply({}, 409 if call.step == "flight" else 503)
        self._moments.note(order, call.step)
        if status := _denial(order, call):
            return Reply({"url": self.url, "order": order.name, "attempt": call.attempt}, status)
        if call.step == _halfway(order):
            self._moments.hold(order)
        if (order.kind, call.step) == ("pause", "first"):
            self._moments.wait(order, "paused")
        # A call that takes a while is one that a fault can land on.
        dice = self._dice(order, call.step)
        is_slow = order.kind == "local" and dice.random() < 0.25  # so that it outlasts its local activity
        time.sleep(dice.uniform(0, 0.5) + LOCAL_SECONDS * is_slow)
        return {"receipt": call.receipt}

    def _task(self, request):
        order, call = self._enter(request)
        if not call.receipt:
            return Reply({}, 503)
        with self._lock:
            is_new = (order.name, call.step, call.attempt) not in self._tasks
            self._tasks.setdefault((order.name, call.step, call.attempt), (call, request.json["callback_url"]))
        self._moments.note(order, call.step)
        reply = {"pending": True, "task_id": call.key}
        if order.is_polled:
            return reply | {"poll_url": f"/poll?{order.name}"}
        kind = order.payment if call.step == "pay" else order.style
        if is_new and kind != "plain" and order.kind not in ("saga", "desk"):
            thread = self._moments.in_background(self._finish_task, order, call.step, kind)
            thread.join(_EARLY_PATIENCE if kind == "early" else 0)
        return reply

    def _finish_task(self, order, step, kind):
        dice, moments = self._dice(order, step), self._moments
        match kind:
            case "twice":
                moments.sleep(dice.uniform(0, 1))
                moments.hold(order)
                twin = moments.in_background(self.call_back, order, step, kind, "twin")
                self.call_back(order, step, kind, "first")
                twin.join()
            case "slow":
                moments.sleep(dice.uniform(2, 8))
            case "close":
                moments.sleep(RUSH_TIMEOUT + dice.uniform(-0.5, 0.7))
            case "late":
                moments.wait(order, "give_up")
        self.call_back(order, step, kind, "last")

    def _chat(self, request):
        name, run, step = model.asker_of(heard := model.heard_in(request))
        order = self._orders[name]
        call = Call(name, run, step, None, time.time(), self._receipt(order, step))
        self._ledger.calls.append(call)
        if not call.receipt:
            return Reply({}, 503)
        said, usage = model.said_at(step, call.receipt)
        self._ledger.rounds.append(Round(name, step, heard, said, usage))
        if (order.style, step) == ("answering", MODEL_STEPS[-1]):
            self._moments.hold(order)
        time.sleep(self._dice(order, step).uniform(0, 0.5))
        return model.streamed(said, usage)

    def _poll(self, request):
        order = self._order_of(request)
        is_held = self._moments.is_held(order)
        with self._lock:
            self._polls[order.name] += not is_held
            count = self._polls[order.name]
        result = f"{order.name} poll #{count}" if count >= order.size else None
        self._ledger.polls.append(Poll(order.name, result))
        if order.style == "raced" and count == order.size:
            self._moments.in_background(self.call_back, order, "job", "raced")
            time.sleep(self._dice(order, "poll").uniform(0, 0.05))
        return {"result": result} if result else {"pending": True}

    def _ended(self, request):
        order = self._order_of(request)
        # A held delivery stays pending: its attempt gets no reply until the fault is over, and then a refusal.
        was_held = self._moments.is_held(order)
        self._moments.hold(order)
        is_taken = not was_held and not self._refuses(order, "delivery")
        signed = (request.headers.get(f"webhook-{name}") for name in ("id", "timestamp", "signature"))
        self._ledger.deliveries.append(Delivery(order.name, *signed, request.body.decode(), is_taken))
        return Reply({}, 200 if is_taken else 503)

    def _enter(self, request):
        order, run, step = self._orders[request.json["order"]], request.json["run"], request.json["step"]
        receipt = self._receipt(order, step)
        call = Call(order.name, run, step, request.headers.get("idempotency-key"), time.time(), receipt)
        call.attempt, call.about = request.json.get("attempt"), request.json.get("about")
        self._ledger.calls.append(call)
        return order, call

    def _receipt(self, order, step):
        return None if self._refuses(order, step) else f"{order.name} {step} #{next(self._numbers)}"

    def _refuses(self, order, step):
        with self._lock:
            if step not in (order.refused_once, "flight") or (order.name, step) in self._refused:
                return False
            self._refused.add((order.name, step))
            return True

    def _order_of(self, request):
        return self._orders[request.target.partition("?")[2]]

    def _dice(self, order, step):
        return random.Random(f"{self._seed} {order.name} {step}")


def _denial(order, call):
    """The status of a call that fails however often it is made."""
    if call.step == "stay.pay" and order.ends[call.attempt - 1] == "failed":
        return 402
    return _DENIED.get(call.step)


def _halfway(order):
    """Half of the held sagas stop in the call of an undo, and the others at the undo that waits."""
    return "stay.rooms[0].room.undo" if order.kind == "saga" and order.amount > 50 else _HALFWAY.get(order.kind)
