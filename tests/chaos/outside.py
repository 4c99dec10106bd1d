"""The world around Stockpot: the client that starts runs, and the service that they call and that calls back.

| A callback that is | is posted |
| early | before the reply that announces its task |
| twice | as two copies at once, and a third when those are acknowledged |
| slow  | seconds after the reply |
| close | at about the moment that its wait times out |
| late  | once the run has given up on it |
"""

import random
import threading
import time

import httpx

from tests.chaos.ledger import Call, Callback
from tests.chaos.script import RUSH_TIMEOUT
from tests.support.service import Reply, Service

_EARLY_PATIENCE = 8


class Outside:
    def __init__(self, seed, ledger, api):
        self._seed, self._ledger, self._api = seed, ledger, api
        self._orders = {order.name: order for order in ledger.orders}
        self._given_up = {name: threading.Event() for name in self._orders}
        self._open, self._steps, self._tasks, self._threads = set(), set(), set(), []
        self._lock, self._over = threading.Lock(), threading.Event()
        self._keyless = httpx.Client(trust_env=False)
        self._service = Service()
        self._service.on("/work", self._work)
        self._service.on("/task", self._task)

    def place(self, order):
        self._open.add(order.name)
        self._in_background(self._place, order)

    @property
    def open_orders(self):
        return len(self._open)

    @property
    def is_idle(self):
        return not any(thread.is_alive() for thread in self._threads)

    def close(self):
        self._over.set()
        self._service.close()
        self._keyless.close()

    def _place(self, order):
        request = {
            "json": {"recipe": "order", "input": order.input(self._service.url)},
            "headers": {"Idempotency-Key": order.name},
        }
        for _ in range(2):
            reply, _ = self._insist(self._api, "/runs", **request)
            if reply and reply.is_success:
                self._ledger.accepted.setdefault(order.name, []).append(reply.json()["id"])

    def _work(self, request):
        call = self._enter(request)
        if call.step == "give_up":
            self._given_up[call.order].set()
        elif call.step == "close":
            self._open.discard(call.order)
        # A call that takes a while is one that a kill can land on.
        time.sleep(self._dice(call).uniform(0, 0.5))
        return {"receipt": call.receipt} if call.receipt else Reply({}, 503)

    def _task(self, request):
        call = self._enter(request)
        if not call.receipt:
            return Reply({}, 503)
        order = self._orders[call.order]
        kind = order.payment if call.step == "pay" else order.shipping
        with self._lock:
            is_new = call.key not in self._tasks
            self._tasks.add(call.key)
        if is_new:
            thread = self._in_background(self._finish_task, call, kind, request.json["callback_url"])
            thread.join(_EARLY_PATIENCE if kind == "early" else 0)
        return {"pending": True, "task_id": call.key}

    def _enter(self, request):
        order, step = request.json["order"], request.json["step"]
        with self._lock:
            is_refused = step == self._orders[order].refused_once and (order, step) not in self._steps
            self._steps.add((order, step))
            receipt = None if is_refused else f"{order} {step} #{len(self._ledger.calls)}"
            call = Call(order, step, request.headers["idempotency-key"], time.time(), receipt)
            self._ledger.calls.append(call)
        return call

    def _finish_task(self, call, kind, url):
        dice = self._dice(call)
        match kind:
            case "twice":
                time.sleep(dice.uniform(0, 1))
                twin = self._in_background(self._call_back, call, kind, url, "twin")
                self._call_back(call, kind, url, "first")
                twin.join()
            case "slow":
                time.sleep(dice.uniform(2, 8))
            case "close":
                time.sleep(RUSH_TIMEOUT + dice.uniform(-0.5, 0.7))
            case "late":
                self._given_up[call.order].wait()
        self._call_back(call, kind, url, "last")

    def _call_back(self, call, kind, url, copy):
        callback = Callback(call.order, call.step, kind, f"{call.receipt} {copy}", time.time())
        self._ledger.callbacks.append(callback)
        reply, callback.tries = self._insist(self._keyless, url, json={"task_id": call.key, "result": callback.result})
        if reply:
            callback.answer = reply.json()["status"] if reply.is_success else f"{reply.status_code} {reply.text}"
            callback.answered_at = time.time()

    def _insist(self, client, url, **request):
        """Gives the first reply that is no 5xx, or None if the drill ends first, and the number of tries."""
        tries = 0
        while not self._over.is_set():
            tries += 1
            try:
                reply = client.post(url, timeout=20, **request)
                if not reply.is_server_error:
                    return reply, tries
            except httpx.TransportError:
                pass
            self._over.wait(0.4)
        return None, tries

    def _dice(self, call):
        return random.Random(f"{self._seed} {call.order} {call.step}")

    def _in_background(self, work, *arguments):
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread
