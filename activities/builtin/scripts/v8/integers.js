// Makes `JSON` read an integer beyond 2^53 as a BigInt, and write a BigInt as a plain integer.
function keepLargeIntegers() {
  const { parse, stringify, rawJSON, isRawJSON } = JSON;
  const { apply } = Reflect;
  const written = (value) => (typeof value === "bigint" ? rawJSON(`${value}`) : value);

  function exact(value, { source }) {
    const isRounded = typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(source);
    return isRounded ? BigInt(source) : value;
  }

  const inJson = {
    parse(text, reviver) {
      text = `${text}`;
      // A reviver makes parsing several times slower.
      if (!/(?:^|[\s:,[-])\d{16}/.test(text)) return parse(text, reviver);
      return parse(text, function (key, value, context) {
        value = exact(value, context);
        return typeof reviver === "function" ? apply(reviver, this, [key, value, context]) : value;
      });
    },

    stringify(value, replacer, space) {
      if (typeof replacer !== "function") return stringify(value, replacer, space);
      function replace(key, item) {
        // `toJSON` has been called by now, but a replacer expects to see the BigInt.
        const given = isRawJSON(item) && typeof this[key] === "bigint" ? this[key] : item;
        return written(apply(replacer, this, [key, given]));
      }
      return stringify(value, replace, space);
    },
  };
  const { toJSON } = {
    toJSON() {
      return written(this.valueOf());
    },
  };

  Object.assign(JSON, inJson);
  Object.defineProperty(BigInt.prototype, "toJSON", { value: toJSON, writable: true, configurable: true });
}
