// Follows a run. The stream brings events at once. A look every 2 s brings whatever it has not, so a stream that is
// blocked, buffered or cut makes the page slower and never wrong.

import { get, parse, request } from "./api.js";
import { every, sleep, throttled, unlessExpected } from "./dom.js";

const POLL_PAUSE = 2_000;

export const hasEnded = (run) => ["completed", "failed", "canceled"].includes(run.status);

export function follow(run, afterSeq, signal, { onEvent, onRun }) {
  const live = { seen: afterSeq, isStreaming: false, run };

  function take(event) {
    if (event.seq !== live.seen + 1) return;
    live.seen = event.seq;
    onEvent(event);
    live.refresh();
  }

  live.refresh = throttled(
    async () => {
      live.run = await get(["runs", run.id], { brief: true }, signal);
      await onRun(live.run);
    },
    300,
    signal,
  );

  const poll = throttled(
    async () => {
      live.refresh();
      for (let more = true; more;) {
        const { events } = await get(["runs", run.id, "events"], { afterSeq: live.seen, limit: 2_000 }, signal);
        events.forEach(take);
        more = events.length === 2_000;
      }
    },
    0,
    signal,
  );

  async function stream() {
    const response = await request("GET", ["runs", run.id, "stream"], { query: { afterSeq: live.seen }, signal });
    if (!response.ok) return;
    live.isStreaming = true;
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", piece; !(piece = await reader.read()).done;) {
      const lines = (rest + piece.value).split("\n");
      rest = lines.pop();
      for (const line of lines) if (line.startsWith("data:")) take(parse(line.slice(5)));
    }
  }

  (async () => {
    while (!signal.aborted) {
      if (!hasEnded(live.run) || live.seen < live.run.lastSeq) {
        await stream().catch((error) => error instanceof TypeError || unlessExpected(error));
      }
      live.isStreaming = false;
      await sleep(POLL_PAUSE);
    }
  })();
  every(POLL_PAUSE, signal, poll);
  live.refresh();
  return live;
}
