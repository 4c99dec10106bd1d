// Parsing and changing a URL are left to Ada, in Python.
function makeUrl(ask) {
  const text = (value) => `${value}`.toWellFormed();
  const parse = (url, base) => ask("parseUrl", text(url), base === undefined ? null : text(base));
  const escaped = (letter) => (letter === "%20" ? "+" : `%${letter.charCodeAt(0).toString(16).toUpperCase()}`);
  const encode = (part) => encodeURIComponent(part).replace(/[!'()~]|%20/g, escaped);
  let follow, refill;

  function decode(part) {
    part = part.replaceAll("+", " ");
    try {
      return decodeURIComponent(part);
    } catch {
      return ask("unquote", part);
    }
  }

  function pairsIn(query) {
    const pairs = query.replace(/^\?/, "").split("&").filter(Boolean);
    return pairs.map((pair) => /^([^=]*)=?(.*)$/s.exec(pair).slice(1).map(decode));
  }

  function asPair(pair) {
    const parts = typeof pair === "object" ? Array.from(pair, text) : [];
    if (parts.length !== 2) throw new TypeError(`A parameter is a name and a value, not ${describe(pair, 100_000)}`);
    return parts;
  }

  class URLSearchParams {
    #pairs;
    #onChange;

    static {
      follow = (params, onChange) => (params.#onChange = onChange);
      refill = (params, query) => (params.#pairs = pairsIn(query));
    }

    constructor(given = "") {
      if (Object(given) !== given) this.#pairs = pairsIn(text(given));
      else this.#pairs = Array.from(given[Symbol.iterator] ? given : Object.entries(given), asPair);
    }

    #matcher(name, value) {
      [name, value] = [text(name), value === undefined ? value : text(value)];
      return (pair) => pair[0] === name && (value === undefined || pair[1] === value);
    }

    get size() {
      return this.#pairs.length;
    }

    get(name) {
      return this.#pairs.find(this.#matcher(name))?.[1] ?? null;
    }

    getAll(name) {
      return this.#pairs.filter(this.#matcher(name)).map((pair) => pair[1]);
    }

    has(name, value) {
      return this.#pairs.some(this.#matcher(name, value));
    }

    append(name, value) {
      this.#pairs.push([text(name), text(value)]);
      this.#onChange?.();
    }

    set(name, value) {
      const matches = this.#matcher(name);
      const first = this.#pairs.find(matches);
      if (!first) return this.append(name, value);
      first[1] = text(value);
      this.#pairs = this.#pairs.filter((pair) => pair === first || !matches(pair));
      this.#onChange?.();
    }

    delete(name, value) {
      const matches = this.#matcher(name, value);
      this.#pairs = this.#pairs.filter((pair) => !matches(pair));
      this.#onChange?.();
    }

    sort() {
      this.#pairs.sort(([one], [other]) => (one > other) - (one < other));
      this.#onChange?.();
    }

    *entries() {
      for (let at = 0; at < this.#pairs.length; at++) yield [...this.#pairs[at]];
    }

    keys() {
      return this.entries().map((pair) => pair[0]);
    }

    values() {
      return this.entries().map((pair) => pair[1]);
    }

    forEach(action, owner) {
      for (const [name, value] of this) action.call(owner, value, name, this);
    }

    [Symbol.iterator]() {
      return this.entries();
    }

    toString() {
      return this.#pairs.map((pair) => pair.map(encode).join("=")).join("&");
    }

    get [Symbol.toStringTag]() {
      return "URLSearchParams";
    }
  }

  function parsed(url, base) {
    const parts = parse(url, base);
    if (parts) return parts;
    const rest = base === undefined ? ". It needs a scheme and a host, or a base" : ` with the base "${text(base)}"`;
    throw new TypeError(`Invalid URL: "${text(url)}"${rest}`);
  }

  class URL {
    #parts;
    #params;
    #isBehind = false;

    static {
      for (const part of "href protocol username password host hostname port pathname search hash".split(" ")) {
        Object.defineProperty(this.prototype, part, {
          get() {
            return this.#current()[part];
          },
          set(value) {
            this.#parts = part === "href" ? parsed(value) : ask("changeUrl", this.#current().href, part, text(value));
            this.#isBehind = false;
            if (this.#params && (part === "href" || part === "search")) refill(this.#params, this.#parts.search);
          },
          enumerable: true,
          configurable: true,
        });
      }
    }

    static canParse(url, base) {
      return parse(url, base) !== null;
    }

    static parse(url, base) {
      return URL.canParse(url, base) ? new URL(url, base) : null;
    }

    constructor(url, base) {
      this.#parts = parsed(url, base);
    }

    // The query is written only when it is read, so that adding many parameters takes linear time.
    #current() {
      if (this.#isBehind) this.#parts = ask("changeUrl", this.#parts.href, "search", `${this.#params}`);
      this.#isBehind = false;
      return this.#parts;
    }

    get origin() {
      return this.#parts.origin;
    }

    get searchParams() {
      if (!this.#params) follow((this.#params = new URLSearchParams(this.search)), () => (this.#isBehind = true));
      return this.#params;
    }

    toString() {
      return this.href;
    }

    toJSON() {
      return this.href;
    }

    get [Symbol.toStringTag]() {
      return "URL";
    }
  }

  return { URL, URLSearchParams };
}
