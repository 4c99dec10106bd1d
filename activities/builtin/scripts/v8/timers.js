function makeTimers(failWith) {
  const { now } = Date;
  const timers = new Map();
  let lastId = 0;

  function guarded(action) {
    try {
      action();
    } catch (error) {
      failWith(error);
    }
  }

  function start(action, delay, values, repeats) {
    if (typeof action !== "function") throw new TypeError(`A timer needs a function, not ${describe(action, 100)}`);
    delay = Math.min(Math.max(Number(delay) || 0, 0), 2 ** 31);
    timers.set(++lastId, { id: lastId, run: () => action(...values), delay, due: now() + delay, repeats });
    return lastId;
  }

  const clear = (id) => void timers.delete(id);

  return {
    setTimeout: (action, delay, ...values) => start(action, delay, values, false),
    setInterval: (action, delay, ...values) => start(action, delay, values, true),
    clearTimeout: clear,
    clearInterval: clear,
    queueMicrotask: (action) => void Promise.resolve().then(() => guarded(action)),

    // Gives the milliseconds until it should be called again, or nothing if there is no timer.
    runNext() {
      let next;
      for (const timer of timers.values()) if (!next || timer.due < next.due) next = timer;
      if (!next) return undefined;
      const wait = next.due - now();
      if (wait > 0) return wait;
      if (next.repeats) next.due = now() + Math.max(next.delay, 1);
      else timers.delete(next.id);
      guarded(next.run);
      return 0;
    },
  };
}
