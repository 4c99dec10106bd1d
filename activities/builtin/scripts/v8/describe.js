// Any value as one line, cut at about `room` letters. Text is quoted as in JSON, a form in which secrets are found.
function describe(whole, room) {
  const owners = [];

  function list(items, show) {
    const shown = [];
    for (const item of items) {
      if (room <= 0) return [...shown, "…"].join(", ");
      room -= 2;
      shown.push(show(item));
    }
    return shown.join(", ");
  }

  function spent(text) {
    room -= text.length;
    return text;
  }

  function inside(value) {
    const kind = value.constructor?.name ?? "Object";
    if (Array.isArray(value)) return `[${list(value, show)}]`;
    if (value instanceof Map) return `${kind} {${list(value, ([key, item]) => `${show(key)} => ${show(item)}`)}}`;
    if (value instanceof Set || (ArrayBuffer.isView(value) && value.length)) return `${kind} [${list(value, show)}]`;
    if (value instanceof Date) return spent(value.toJSON() ?? "Invalid Date");
    if (value instanceof Error || value instanceof RegExp) return spent(`${value}`);
    if (value[Symbol.toStringTag] && value.toString !== Object.prototype.toString) return spent(`${kind} ${value}`);
    const fields = list(Object.keys(value), (key) => `${show(key)}: ${show(value[key])}`);
    return `${kind === "Object" ? "" : `${kind} `}{${fields}}`;
  }

  function show(value) {
    if (typeof value === "string") return spent(JSON.stringify(value.slice(0, Math.max(room, 0))));
    if (typeof value === "function") return spent(`[Function ${value.name || "(anonymous)"}]`);
    if (typeof value !== "object" || value === null) return spent(String(value));
    if (owners.includes(value)) return spent("[Circular]");
    if (owners.length > 20) return spent("…");
    owners.push(value);
    const shown = inside(value);
    owners.pop();
    return shown;
  }

  return show(whole);
}
