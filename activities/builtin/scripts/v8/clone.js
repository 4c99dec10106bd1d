function makeClone() {
  const ERRORS = { __proto__: null, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError };
  const PLAIN = { writable: true, enumerable: true, configurable: true };

  function structuredClone(whole) {
    const copies = new Map();

    function shellOf(value) {
      if (Array.isArray(value)) return new Array(value.length);
      if (value instanceof Map) return new Map();
      if (value instanceof Set) return new Set();
      if (value instanceof Date) return new Date(value);
      if (value instanceof RegExp) return new RegExp(value);
      if (value instanceof ArrayBuffer) return value.slice();
      if (value instanceof Error) return new (ERRORS[value.name] ?? Error)(value.message);
      if (ArrayBuffer.isView(value)) {
        return new value.constructor(copy(value.buffer), value.byteOffset, value.length ?? value.byteLength);
      }
      const kind = Object.prototype.toString.call(value).slice(8, -1);
      if (kind === "Object") return {};
      if (["Number", "String", "Boolean", "BigInt"].includes(kind)) return Object(value.valueOf());
      throw Object.assign(new Error(`structuredClone cannot copy a ${kind}`), { name: "DataCloneError" });
    }

    function copy(value) {
      if (Object(value) !== value && typeof value !== "symbol") return value;
      if (copies.has(value)) return copies.get(value);
      const shell = shellOf(value);
      copies.set(value, shell);
      if (shell instanceof Map) for (const [key, item] of value) shell.set(copy(key), copy(item));
      else if (shell instanceof Set) for (const item of value) shell.add(copy(item));
      else if (Array.isArray(shell) || shell.constructor === Object) {
        // Defined, not assigned, for the sake of a key named `__proto__`.
        for (const key of Object.keys(value)) Object.defineProperty(shell, key, { ...PLAIN, value: copy(value[key]) });
      }
      return shell;
    }

    return copy(whole);
  }

  return { structuredClone };
}
