// Gives what Python calls: `load` with the source, and for each call `begin` with the variables, and then `advance`.
//
// `advance` gives W and the milliseconds to wait before it is called again. At the end it gives P if the sandbox is
// pristine or else D, then one of these letters, and then JSON.
//
//   R  the result        E  it threw                    J  the result is not JSON
//   S  a syntax error    N  it can never be settled     L  the result is too large
function setUp(bell, limits) {
  const AsyncFunction = (async () => {}).constructor;
  const { stringify } = JSON;
  const { defineProperty } = Reflect;
  const { mailbox, ask } = connectHost(bell);
  const write = resultWriter(limits.result, limits.depth);
  const global = globalThis;
  let source;
  let call;

  // Each call gets its own copy of a library when it first uses it, so there is nothing in them to watch.
  function offer(names, make) {
    for (const name of names) {
      const { get, set } = {
        get: () => (call.made[names[0]] ??= make())[name],
        set: (value) => defineProperty(global, name, { __proto__: null, value, writable: true }),
      };
      defineProperty(global, name, { get, set, configurable: true });
    }
  }

  function end(letter, json) {
    call.ending ??= letter + json;
  }

  function fail(letter, message, stack = "") {
    end(letter, `{"message": ${stringify(message.slice(0, limits.line))}, "stack": ${stringify(stack)}}`);
  }

  function failWith(error) {
    try {
      if (!(error instanceof Error)) return fail("E", `Uncaught ${describe(error, limits.line)}`);
      const stack = `${error.stack}`;
      fail("E", `${error}`, stack.slice(-limits.line));
    } catch {
      end("E", '{"message": "Uncaught a value that cannot be shown", "stack": ""}');
    }
  }

  async function perform(variables) {
    const names = Object.keys(variables);
    let code;
    try {
      code = new AsyncFunction(...names, source);
    } catch (error) {
      return end("S", stringify({ names, message: `${error}`, stack: "" }));
    }
    try {
      const written = { __proto__: null, ...write(await code(...Object.values(variables))) };
      if (written.flaw) fail("J", written.flaw);
      else if (written.isTooLarge || written.json.length > limits.result) end("L", "null");
      else end("R", written.json);
    } catch (error) {
      failWith(error);
    }
  }

  // These would run code after its call has ended, or outside the limit on memory.
  delete Atomics.waitAsync;
  delete global.FinalizationRegistry;
  delete global.WebAssembly;
  Error.stackTraceLimit = 30;
  keepLargeIntegers();
  offer(["inputs"], () => ({ inputs: call.inputs }));
  offer(["console"], () => makeConsole(ask, limits.line));
  offer(["URL", "URLSearchParams"], () => makeUrl(ask));
  offer(["atob", "btoa", "TextEncoder", "TextDecoder"], () => makeText(ask));
  offer(["structuredClone"], makeClone);
  offer(["setTimeout", "setInterval", "clearTimeout", "clearInterval", "queueMicrotask"], () => makeTimers(failWith));
  const isPristine = watchGlobals();

  return {
    mailbox,

    load() {
      source = `${this}\n//# sourceURL=<source>`;
      return "";
    },

    begin() {
      const variables = JSON.parse(this);
      const { data, ...inputs } = variables;
      call = { __proto__: null, made: { __proto__: null }, inputs };
      perform(variables);
      return "";
    },

    // V8 runs all promise jobs between two calls from Python, so only a timer can take the code further.
    advance() {
      if (!call.ending) {
        const wait = call.made.setTimeout?.runNext();
        if (wait !== undefined) return `W${wait}`;
        end("N", "null");
      }
      const { ending } = call;
      call = undefined;
      return (isPristine() ? "P" : "D") + ending;
    },
  };
}
