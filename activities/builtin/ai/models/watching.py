"""Each event on its way to the library, which cannot tell a broken stream from a whole one or no usage from zero.

The library also reads only a stream when it has asked for one, so a plain reply goes on as the events of one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from stockpot.values import Json, as_text, dumps

INVALID_ARGUMENTS = "INVALID_JSON"
"""The key under which the library keeps arguments that are not an object."""
_READ_BY_ANTHROPIC = ("input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens")


@dataclass
class Watch:
    stop_reason: str | None = None
    input_tokens: int | None = None
    output_tokens: int | None = None
    refusal: str = ""
    is_begun: bool = False
    is_whole: bool = False
    kept_bytes: int = 0
    """About how much of the events the library holds on to."""

    def passed(self, event: Json) -> Iterator[Json]:
        """Raises `LookupError`, `TypeError` or `AttributeError` for what is not this provider's."""
        raise NotImplementedError

    def _stopped(self, reason: Json) -> None:
        if reason:
            self.stop_reason, self.is_whole = as_text(reason), True

    def _used(self, input_tokens: Json, output_tokens: Json) -> None:
        self.input_tokens = input_tokens if isinstance(input_tokens, int) else self.input_tokens
        self.output_tokens = output_tokens if isinstance(output_tokens, int) else self.output_tokens


@dataclass
class _OpenAI(Watch):
    _calls: dict[Json, tuple[int, Json, Json]] = field(default_factory=dict)
    """By the server's index: our own, the id and the name."""
    _count: int = 0

    def passed(self, event: Json) -> Iterator[Json]:
        usage = event.get("usage") or {}
        self._used(usage.get("prompt_tokens"), usage.get("completion_tokens"))
        for choice in (event.get("choices") or [])[:1]:
            self.is_begun = True
            delta = choice.get("delta") or choice.get("message") or {}
            self._stopped(choice.get("finish_reason"))
            self.refusal += delta.pop("refusal", None) or ""
            for call in delta.get("tool_calls") or ():
                self._number(call, is_whole="delta" not in choice)
            if not isinstance(delta.get("content"), str | list | None):
                delta["content"] = dumps(delta["content"])
            self.kept_bytes += len(dumps(delta))
            yield {"choices": [{"index": 0, "delta": delta}]}

    def _number(self, call: Json, is_whole: bool) -> None:
        """Some servers give their calls no index, or all the same one."""
        index, function = call.get("index"), call.get("function") or {}
        known = self._calls.get(index)
        is_another = function.get("name") and (index is None or (known and call.get("id") not in (None, "", known[1])))
        if is_whole or is_another or known is None:
            known = self._calls[index] = self._count, call.get("id"), function.get("name")
            self._count += 1
        else:
            call.pop("id", None)
            if function.get("name") == known[2]:  # some repeat it with each piece, and the library would join them
                function.pop("name", None)
        call["index"] = known[0]
        if function.get("arguments") is not None:
            function["arguments"] = as_text(function["arguments"])


class _Anthropic(Watch):
    def passed(self, event: Json) -> Iterator[Json]:
        if "content" in event:
            for each in self._as_events(event):
                yield from self.passed(each)
            return
        usage = event.get("usage") or event.get("message", {}).get("usage") or {}
        read = [count for each in _READ_BY_ANTHROPIC if isinstance(count := usage.get(each), int)]
        self._used(max(sum(read), self.input_tokens or 0) if read else None, usage.get("output_tokens"))
        if event["type"] == "message_start":
            self.is_begun = True
            event["message"]["usage"] = {"input_tokens": 0, "output_tokens": 0}
        elif event["type"] == "message_delta":
            self._stopped(event["delta"].get("stop_reason"))
        elif event["type"] == "message_stop":
            self.is_whole = True
        if event["type"] not in ("ping", "message_delta"):
            self.kept_bytes += len(dumps(event.get("delta") or event.get("content_block")))
            yield event

    def _as_events(self, message: Json) -> Iterator[Json]:
        yield {"type": "message_start", "message": {"model": "", **message, "content": []}}
        for index, block in enumerate(message["content"]):
            arguments = block.pop("input", None) if block["type"] == "tool_use" else None
            yield {"type": "content_block_start", "index": index, "content_block": block}
            if arguments is not None:
                delta = {"type": "input_json_delta", "partial_json": as_text(arguments)}
                yield {"type": "content_block_delta", "index": index, "delta": delta}
            yield {"type": "content_block_stop", "index": index}
        yield {"type": "message_delta", "delta": message}
        yield {"type": "message_stop"}


class _Google(Watch):
    def passed(self, event: Json) -> Iterator[Json]:
        usage = event.get("usageMetadata") or {}
        written = [usage[each] for each in ("candidatesTokenCount", "thoughtsTokenCount") if each in usage]
        self._used(usage.get("promptTokenCount"), sum(written) if written else None)
        if reason := (event.get("promptFeedback") or {}).get("blockReason"):
            self.refusal = f"The prompt was blocked: {reason}"
            self._stopped(reason)
        for candidate in (event.get("candidates") or ([{}] if reason or usage else []))[:1]:
            self.is_begun = True
            self._stopped(candidate.get("finishReason"))
            parts = (candidate.get("content") or {}).get("parts") or []
            for call in (part["functionCall"] for part in parts if "functionCall" in part):
                if not isinstance(call.get("args"), dict | None):
                    call["args"] = {INVALID_ARGUMENTS: as_text(call["args"])}
            self.kept_bytes += len(dumps(parts))
            yield {"candidates": [{"content": {"role": "model", "parts": parts}}]}


WATCHES: dict[str, type[Watch]] = {"openai": _OpenAI, "anthropic": _Anthropic, "google": _Google}
