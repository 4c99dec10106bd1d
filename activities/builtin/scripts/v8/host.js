// Gives `ask(service, ...arguments)`, which has Python answer at once. The arguments are primitives.
//
// Messages cross the mailbox in pieces. Its header has where a piece starts and how long the message is, or a length
// of 0 to ask for more of the reply. The mailbox outlives a call, so it must never reach a function that code can
// replace.
function connectHost(bell) {
  const ROOM = 4096;
  const { apply, setPrototypeOf } = Reflect;
  const { parse, stringify } = JSON;
  const { fromCharCode } = String;
  const { charCodeAt } = String.prototype;
  const Letters = Uint16Array;
  const mailbox = new ArrayBuffer(8 + 2 * ROOM);
  const header = new Int32Array(mailbox, 0, 2);
  const letters = new Letters(mailbox, 8);

  function ring(start, length) {
    header[0] = start;
    header[1] = length;
    bell();
  }

  function read(count) {
    const piece = new Letters(mailbox, 8, count);
    setPrototypeOf(piece, null);
    piece.length = count;
    return apply(fromCharCode, null, piece);
  }

  function ask(...values) {
    let request = "";
    for (let i = 0; i < values.length; i++) request += (i ? "," : "[") + stringify(values[i]);
    request += "]";
    for (let start = 0; start < request.length; start += ROOM) {
      for (let i = 0; i < ROOM && start + i < request.length; i++) letters[i] = apply(charCodeAt, request, [start + i]);
      ring(start, request.length);
    }
    let reply = "";
    for (const length = header[1]; reply.length < length; ) {
      if (reply) ring(reply.length, 0);
      reply += read(length - reply.length < ROOM ? length - reply.length : ROOM);
    }
    return parse(reply);
  }

  return { mailbox, ask };
}
