// Notes all that code can reach, and gives `isPristine()`, which tells whether it is still so.
//
// That runs after code that may have replaced anything, so it uses only functions that were taken beforehand.
function watchGlobals() {
  const { ownKeys, getOwnPropertyDescriptor, getPrototypeOf, isExtensible, deleteProperty, apply } = Reflect;
  const { freeze, hasOwn, is } = Object;
  const { exec } = RegExp.prototype;
  const global = globalThis;
  const stack = getOwnPropertyDescriptor(new Error(), "stack");

  function withNoName() {
    Error.prepareStackTrace = (_, callSites) => callSites[0];
    const callSite = new Error().stack;
    delete Error.prepareStackTrace;
    const segments = new Intl.Segmenter("en").segment("");
    const iterators = [[], "", new Map(), new Set(), segments].map((each) => each[Symbol.iterator]());
    const more = ["".matchAll(/x/g), [].values().drop(0), Iterator.from({ next() {} })];
    const functions = [function* () {}, async () => {}, async function* () {}];
    return [...[callSite, segments, ...iterators, ...more, ...functions].map(getPrototypeOf), stack.get, stack.set];
  }

  // `Object.prototype` comes first. While it has a new key, reading a descriptor could run that key's getter.
  const reached = new Set([Object.prototype, global, ...withNoName()]);
  const reach = (value) => Object(value) === value && reached.add(value);
  const records = [];
  for (const owner of reached) {
    if (Object(owner) !== owner) continue;
    const keys = ownKeys(owner);
    const parent = getPrototypeOf(owner);
    reach(parent);
    // Most objects are methods, which nobody has a reason to change. Frozen, they need no watching.
    if (typeof owner === "function" && keys.length === 2 && hasOwn(owner, "name") && hasOwn(owner, "length")) {
      freeze(owner);
      continue;
    }
    const properties = keys.map((key) => getOwnPropertyDescriptor(owner, key));
    for (const { value, get, set } of properties) reach(value), reach(get), reach(set);
    records.push({ owner, parent, keys, properties, isOpen: isExtensible(owner) });
  }
  const globals = Object.setPrototypeOf(Object.fromEntries(ownKeys(global).map((key) => [key, true])), null);
  const globalCount = ownKeys(global).length;

  function isUnchanged({ owner, parent, keys, properties, isOpen }) {
    if (getPrototypeOf(owner) !== parent || isExtensible(owner) !== isOpen) return false;
    let present = ownKeys(owner);
    if (owner === global && present.length > globalCount) {
      // Assigning to a name that was never declared is too common to cost a sandbox.
      for (let i = 0; i < present.length; i++) if (!globals[present[i]]) deleteProperty(global, present[i]);
      present = ownKeys(owner);
    }
    if (present.length !== keys.length) return false;
    for (let i = 0; i < keys.length; i++) if (present[i] !== keys[i]) return false;
    for (let i = 0; i < keys.length; i++) {
      const now = getOwnPropertyDescriptor(owner, keys[i]);
      const then = properties[i];
      if (!is(now.value, then.value) || now.get !== then.get || now.set !== then.set) return false;
      if (now.writable !== then.writable || now.enumerable !== then.enumerable) return false;
      if (now.configurable !== then.configurable) return false;
    }
    return true;
  }

  return function isPristine() {
    for (let i = 0; i < records.length; i++) if (!isUnchanged(records[i])) return false;
    // What `Error.captureStackTrace` puts on an object stays there after its key is deleted.
    for (let i = 0; i < records.length; i++) if (apply(stack.get, records[i].owner, []) !== undefined) return false;
    apply(exec, /(?:)/, [""]); // `RegExp.$1` and its kin show the last match
    return true;
  };
}
