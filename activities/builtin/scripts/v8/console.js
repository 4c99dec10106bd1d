function makeConsole(ask, longest) {
  const plain = (value) => (typeof value === "string" ? value : describe(value, longest));
  const integer = (value) => (typeof value === "bigint" ? value : parseInt(value));
  const number = (value) => (typeof value === "bigint" ? value : Number(value));
  const FORMATS = { s: plain, d: number, i: integer, f: parseFloat, o: plain, O: plain, j: plain, c: () => "" };
  const counts = new Map();
  const starts = new Map();

  function format(values) {
    if (typeof values[0] !== "string" || values.length === 1) return values.map(plain).join(" ");
    const first = values.shift().replace(/%([sdifoOjc%])/g, (mark, letter) => {
      if (letter === "%") return "%";
      return values.length ? FORMATS[letter](values.shift()) : mark;
    });
    return [first, ...values.map(plain)].join(" ");
  }

  function writer(level) {
    return (...values) => void ask("log", format(values).slice(0, longest), level);
  }

  const [debug, log, warn, error] = ["debug", "info", "warning", "error"].map(writer);
  const timeLog = (label = "default") => log(`${label}: ${Date.now() - starts.get(label)} ms`);
  const console = {
    debug,
    trace: debug,
    log,
    info: log,
    warn,
    error,
    dir: (value) => log(value),
    table: (value) => log(value),
    group: log,
    groupCollapsed: log,
    groupEnd() {},
    assert: (holds, ...values) => (holds ? undefined : error("Assertion failed", ...values)),
    count: (label = "default") => log(`${label}: ${counts.set(label, (counts.get(label) ?? 0) + 1).get(label)}`),
    countReset: (label = "default") => void counts.delete(label),
    time: (label = "default") => void starts.set(label, Date.now()),
    timeLog,
    timeEnd: timeLog,
  };
  return { console };
}
