"""A scripted model server for the three providers, on a `Service`."""

import json
import re
from dataclasses import dataclass, field

from activities.builtin.ai.embed import embed
from activities.builtin.ai.llm import llm
from activities.builtin.ai.models import asking
from stockpot.components import component_of
from tests.support.documents import Bench
from tests.support.service import Reply

PROVIDERS = ("openai", "anthropic", "google")

_PATHS = {
    "openai": "/v1/chat/completions",
    "anthropic": "/v1/messages",
    "google": "/v1beta/models/{name}:streamGenerateContent",
}
_STOPS = {
    "openai": {"end": "stop", "calls": "tool_calls", "cut": "length", "filtered": "content_filter"},
    "anthropic": {"end": "end_turn", "calls": "tool_use", "cut": "max_tokens", "filtered": "refusal"},
    "google": {"end": "STOP", "calls": "STOP", "cut": "MAX_TOKENS", "filtered": "SAFETY"},
}
SIGNATURE = "c2lnbmVk"


@dataclass
class Call:
    name: str
    arguments: object = field(default_factory=dict)
    """A text goes as it is."""
    id: str | None = None
    """By default its place in the reply, so that ids repeat between replies. An empty one is left out."""


@dataclass
class Says:
    text: str = ""
    calls: list = field(default_factory=list)
    stop: str | None = None
    """`cut` or `filtered`."""
    thought: str | None = None
    usage: tuple | None = (3, 5)


class Model:
    """`Model(service).says("Soup.", Says(calls=[Call("find", {"id": 1})]), lambda request: …)`.

    Each reply is given in turn, and the last from then on. Anything but a text or `Says` goes to the service as it is.
    """

    def __init__(self, service, provider="openai", *, streams=True, prefix="", name="m"):
        self.provider, self._service, self._streams = provider, service, streams
        self.path = prefix + _PATHS[provider].format(name=name)
        base_url = service.url + prefix + ("/v1" if provider == "openai" else "")
        self.settings = {"provider": provider, "model": name, "base_url": base_url}

    def says(self, *replies):
        self._service.on(self.path, *(lambda request, each=each: self._reply(each, request) for each in replies))
        return self

    @property
    def requests(self):
        return self._service.to(self.path)

    def _reply(self, reply, request):
        reply = reply(request) if callable(reply) else reply
        reply = Says(reply) if isinstance(reply, str) else reply
        if not isinstance(reply, Says):
            return reply
        if self._streams and (self.provider == "google" or request.json.get("stream")):
            return streamed(events(self.provider, reply))
        return whole(self.provider, reply)


class Asker(Bench):
    """Calls the components in this process, over real connections."""

    _sender = None

    def __init__(self, sender):
        super().__init__()
        self._sender = sender

    async def llm(self, model, **settings):
        given = {**model.settings, "prompt": "Name a soup.", **settings}
        return await llm(**component_of(llm).arguments(given), ctx=self)

    async def embed(self, **settings):
        return await embed(**component_of(embed).arguments({"model": "m", **settings}), ctx=self)

    async def ask(self, model, messages, **more):
        return await asking.ask(asking.Model(**model.settings), messages, self, **more)


def tool_results(request):
    """The texts of the tools' results in a request to `openai`, so that a script can tell how far a conversation is."""
    return [each["content"] for each in request.json["messages"] if each["role"] == "tool"]


def stop_word(provider, stop):
    return _STOPS[provider][stop]


def streamed(events):
    def line(event):
        name = f"event: {event['type']}\n" if isinstance(event, dict) and "type" in event else ""
        return f"{name}data: {event if isinstance(event, str) else json.dumps(event)}\n\n".encode()

    return Reply(map(line, events), headers={"content-type": "text/event-stream"})


def whole(provider, says):
    stop, usage = _stop(provider, says), _usage(provider, says)
    if provider == "google":
        return _google_event(_google_parts(says, [says.text]), stop, usage)
    if provider == "anthropic":
        return _anthropic_message(_anthropic_blocks(says), stop, usage)
    message = {"role": "assistant", "content": says.text or None}
    message |= {"reasoning_content": says.thought} if says.thought else {}
    message |= {"tool_calls": _openai_calls(says)} if says.calls else {}
    return _openai_event("chat.completion", [{"index": 0, "message": message, "finish_reason": stop}], usage)


def events(provider, says):
    return list({"openai": _openai_events, "anthropic": _anthropic_events, "google": _google_events}[provider](says))


def _stop(provider, says):
    return stop_word(provider, says.stop or ("calls" if says.calls else "end"))


def _usage(provider, says):
    if says.usage is None:
        return {}
    read, written = says.usage
    return {
        "openai": {"usage": {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}},
        "anthropic": {"usage": {"input_tokens": read, "output_tokens": written}},
        "google": {"usageMetadata": {"promptTokenCount": read, "candidatesTokenCount": written}},
    }[provider]


def _pieces(text):
    return re.findall(r".{1,4}", text, re.DOTALL)


def _id(call, index):
    return {} if call.id == "" else {"id": call.id or f"call_{index}"}


def _text(arguments):
    return arguments if isinstance(arguments, str) else json.dumps(arguments)


def _openai_calls(says):
    return [
        {**_id(call, index), "type": "function", "function": {"name": call.name, "arguments": _text(call.arguments)}}
        for index, call in enumerate(says.calls)
    ]


def _openai_event(kind, choices, usage):
    return {"id": "c", "object": kind, "created": 1, "model": "m", "choices": choices, **usage}


def _openai_events(says):
    def chunk(delta, stop=None):
        return _openai_event("chat.completion.chunk", [{"index": 0, "delta": delta, "finish_reason": stop}], {})

    yield chunk({"role": "assistant", "content": ""})
    yield from (chunk({"reasoning_content": piece}) for piece in _pieces(says.thought or ""))
    yield from (chunk({"content": piece}) for piece in _pieces(says.text))
    for index, call in enumerate(_openai_calls(says)):
        yield chunk({"tool_calls": [{**call, "index": index, "function": {**call["function"], "arguments": ""}}]})
        for piece in _pieces(call["function"]["arguments"]):
            yield chunk({"tool_calls": [{"index": index, "function": {"arguments": piece}}]})
    yield chunk({}, _stop("openai", says))
    if says.usage:
        yield _openai_event("chat.completion.chunk", [], _usage("openai", says))
    yield "[DONE]"


def _anthropic_blocks(says):
    blocks = [{"type": "thinking", "thinking": says.thought, "signature": SIGNATURE}] if says.thought else []
    blocks += [{"type": "text", "text": says.text}] if says.text else []
    calls = enumerate(says.calls)
    return blocks + [
        {"type": "tool_use", **_id(call, at), "name": call.name, "input": call.arguments} for at, call in calls
    ]


def _anthropic_message(content, stop, usage):
    message = {"id": "m", "type": "message", "role": "assistant", "model": "m"}
    return {**message, "content": content, "stop_reason": stop, **usage}


def _anthropic_events(says):
    usage = _usage("anthropic", says)
    so_far = usage and {"usage": {**usage["usage"], "output_tokens": 1}}
    yield {"type": "message_start", "message": _anthropic_message([], None, so_far)}
    yield {"type": "ping"}
    for index, block in enumerate(_anthropic_blocks(says)):
        if block["type"] == "tool_use":
            start = {**block, "input": {}}
            deltas = [{"type": "input_json_delta", "partial_json": each} for each in _pieces(_text(block["input"]))]
        else:
            kind = block["type"]
            start = {"type": kind, kind: ""} | ({"signature": ""} if kind == "thinking" else {})
            deltas = [{"type": f"{kind}_delta", kind: each} for each in _pieces(block[kind])]
            deltas += [{"type": "signature_delta", "signature": SIGNATURE}] if kind == "thinking" else []
        yield {"type": "content_block_start", "index": index, "content_block": start}
        yield from ({"type": "content_block_delta", "index": index, "delta": delta} for delta in deltas)
        yield {"type": "content_block_stop", "index": index}
    written = usage and {"usage": {"output_tokens": usage["usage"]["output_tokens"]}}
    yield {"type": "message_delta", "delta": {"stop_reason": _stop("anthropic", says)}, **written}
    yield {"type": "message_stop"}


def _google_parts(says, pieces):
    calls = [
        {"functionCall": {**_id(each, at), "name": each.name, "args": each.arguments}}
        for at, each in enumerate(says.calls)
    ]
    parts = [{"text": piece} for piece in pieces if piece] + calls
    if says.thought:
        (calls[0] if calls else parts[-1])["thoughtSignature"] = SIGNATURE
        parts.insert(0, {"text": says.thought, "thought": True})
    return parts


def _google_event(parts, stop, usage):
    candidate = {"content": {"role": "model", "parts": parts}} if parts else {}
    return {"candidates": [candidate | ({"finishReason": stop} if stop else {})], "modelVersion": "m", **usage}


def _google_events(says):
    *first, last = [[part] for part in _google_parts(says, _pieces(says.text))] or [[]]
    yield from (_google_event(parts, None, {}) for parts in first)
    yield _google_event(last, _stop("google", says), _usage("google", says))
