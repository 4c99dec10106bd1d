"""How the drill's threads wait for one another. Each moment belongs to an order, and once passed stays so."""

import threading
import time


class Over(Exception):
    """The drill has ended."""


class Moments:
    def __init__(self, ledger):
        self._ledger = ledger
        self._events, self._threads = {}, []
        self._over = threading.Event()

    def note(self, order, moment):
        self._event(order, moment).set()

    def has_passed(self, order, moment):
        return self._event(order, moment).is_set()

    def wait(self, order, moment, seconds=float("inf")):
        """Tells whether it came in time."""
        deadline = time.monotonic() + seconds
        while not self._event(order, moment).wait(min(1, max(0, deadline - time.monotonic()))):
            self.sleep(0)
            if time.monotonic() >= deadline:
                return False
        return True

    def sleep(self, seconds):
        if self._over.wait(max(0, seconds)):
            raise Over

    def is_held(self, order):
        """To be asked when the order is halfway."""
        self.note(order, "halfway")
        return order.held_for is not None and not self.has_passed(order, "released")

    def hold(self, order):
        if self.is_held(order):
            self.wait(order, "released")

    def in_background(self, work, order, *arguments):
        def guarded():
            try:
                work(order, *arguments)
            except Exception as error:
                if not self._over.is_set():
                    self._ledger.mishaps.append(f"{order.name} could not be seen through: {error!r}")

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread

    @property
    def is_idle(self):
        return not any(thread.is_alive() for thread in self._threads)

    def close(self):
        self._over.set()

    def _event(self, order, moment):
        return self._events.setdefault((order.name, moment), threading.Event())
