function makeText(ask) {
  const named = (name, message) => Object.assign(new Error(message), { name });

  function binaryOf(bytes) {
    let binary = "";
    for (let at = 0; at < bytes.length; at += 8192) {
      binary += String.fromCharCode.apply(null, bytes.subarray(at, at + 8192));
    }
    return binary;
  }

  function bytesOf(binary) {
    const bytes = new Uint8Array(binary.length);
    for (let at = 0; at < binary.length; at++) bytes[at] = binary.charCodeAt(at);
    return bytes;
  }

  function bytesIn(content) {
    if (ArrayBuffer.isView(content)) return new Uint8Array(content.buffer, content.byteOffset, content.byteLength);
    if (content instanceof ArrayBuffer || content instanceof SharedArrayBuffer) return new Uint8Array(content);
    const kind = Array.isArray(content) ? "list" : typeof content;
    throw new TypeError(`decode takes bytes, such as a Uint8Array, but was given a value of the type ${kind}`);
  }

  function btoa(text) {
    const wide = /[^\0-\xff]/u.exec((text = `${text}`));
    if (!wide) return bytesOf(text).toBase64();
    const wayOut = "For UTF-8, write new TextEncoder().encode(text).toBase64()";
    throw named("InvalidCharacterError", `btoa takes only Latin-1, which lacks "${wide[0]}". ${wayOut}`);
  }

  function atob(text) {
    try {
      return binaryOf(Uint8Array.fromBase64(`${text}`));
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      const wayOut = 'For base64url, write Uint8Array.fromBase64(text, {alphabet: "base64url"})';
      throw named("InvalidCharacterError", `atob was given text that is not base64. ${wayOut}`);
    }
  }

  class TextEncoder {
    get encoding() {
      return "utf-8";
    }

    encode(text = "") {
      return bytesOf(unescape(encodeURIComponent(`${text}`.toWellFormed())));
    }

    encodeInto(text, target) {
      const bytes = this.encode(text);
      let written = Math.min(bytes.length, target.length);
      while ((bytes[written] & 0xc0) === 0x80) written--;
      const whole = bytes.subarray(0, written);
      target.set(whole);
      return { read: decodeURIComponent(escape(binaryOf(whole))).length, written };
    }
  }

  class TextDecoder {
    #unfinished = "";
    #hasBegun = false;

    constructor(label = "utf-8", { fatal = false, ignoreBOM = false } = {}) {
      const encoding = label === "utf-8" ? label : ask("nameEncoding", `${label}`);
      if (!encoding) throw new RangeError(`There is no encoding "${label}"`);
      const settings = { encoding, fatal: Boolean(fatal), ignoreBOM: Boolean(ignoreBOM) };
      for (const [name, value] of Object.entries(settings)) Object.defineProperty(this, name, { value });
    }

    decode(content = new Uint8Array(), { stream = false } = {}) {
      const bytes = bytesIn(content);
      const all = this.#unfinished ? btoa(atob(this.#unfinished) + binaryOf(bytes)) : bytes.toBase64();
      const decoded = ask("decode", all, this.encoding, this.fatal, !stream);
      const keepsMark = this.ignoreBOM || this.#hasBegun;
      this.#unfinished = decoded && stream ? decoded[1] : "";
      this.#hasBegun = Boolean(decoded && stream && (this.#hasBegun || decoded[0]));
      if (!decoded) throw new TypeError(`The bytes are not valid ${this.encoding}`);
      return keepsMark ? decoded[0] : decoded[0].replace(/^\ufeff/, "");
    }
  }

  return { atob, btoa, TextEncoder, TextDecoder };
}
