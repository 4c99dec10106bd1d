// Gives `write(result)`, which makes JSON of it. What `JSON.stringify` would quietly drop or empty is refused.
function resultWriter(mostLetters, mostDepth) {
  const { stringify, isRawJSON } = JSON;
  const { toString } = Object.prototype;
  const WAYS_OUT = {
    __proto__: null,
    Map: "use Object.fromEntries() on it",
    Set: "use Array.from() on it",
    Promise: "await it, or use Promise.all() on a list of them",
    Error: "throw it, or take its message",
    Uint8Array: "use its toBase64(), or Array.from() on it",
    Function: "call it",
    AsyncFunction: "call it and await it",
    URLSearchParams: "use String() or Object.fromEntries() on it",
  };

  function flawOf(value, original) {
    if (typeof value === "number" && value - value !== 0) return `${value}, which is not JSON; use null or a number`;
    if (value === null && original instanceof Date) return "an invalid Date; check what it was made from";
    if (Object(value) !== value && typeof value !== "symbol") return;
    const kind = toString.call(value).slice(8, -1);
    if (kind === "Object" || kind === "Array" || kind === "String" || kind === "Boolean") return;
    if (kind === "Number") return flawOf(+value);
    const wayOut = WAYS_OUT[kind] ?? `use ${value[Symbol.iterator] ? "Array.from()" : "String()"} on it`;
    return `${/^[AEIO]/.test(kind) ? "an" : "a"} ${kind}, which is not JSON; ${wayOut}`;
  }

  return function write(result) {
    const owners = [];
    const keys = [];
    let letters = 0;
    let refusal;

    function check(key, value) {
      while (owners.length && owners[owners.length - 1] !== this) owners.length = --keys.length;
      const isNested = typeof value === "object" && value !== null && !isRawJSON(value);
      const isCycle = isNested && owners.includes(value);
      const flaw = isCycle ? "a cycle, which is not JSON; leave that out" : flawOf(value, value === null && this[key]);
      if (flaw) {
        const place = owners.length ? `at \`${[...keys.slice(1), key].join(".")}\` ` : "";
        throw (refusal = { flaw: `TypeError: the result ${place}is ${flaw}` });
      }
      // Counted as it goes, since lists that share their items can stand for any amount of text.
      if (Array.isArray(this)) letters += 2;
      else if (value !== undefined) letters += key.length + 2;
      if (typeof value === "string") letters += value.length;
      if (letters > mostLetters) throw (refusal = { isTooLarge: true });
      if (!isNested) return value;
      if (owners.length > mostDepth) return null; // it is too deep already, and the worker will say so
      owners[owners.length] = value;
      keys[keys.length] = key;
      return value;
    }

    try {
      return { json: stringify(result, check) ?? "null" };
    } catch (error) {
      if (refusal && error === refusal) return refusal;
      throw error;
    }
  };
}
