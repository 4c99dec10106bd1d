"""Looks for texts in all that a deployment has stored, logged or would show."""

import base64
import json
import re


def payloads_of(stack, id):
    history = json.dumps(stack.history(id))
    return history.encode() + b"".join(base64.b64decode(data) for data in re.findall(r'"data": "([^"]*)"', history))


def found(texts, stack, api, *ids):
    """Those that are in the database, a blob, a history, a log, an event or a reply."""
    files = [file for file in (*stack.data.rglob("*"), *stack.folder.glob("temporal.db*")) if file.is_file()]
    replies = [
        [api.run(id), api.events(id), [api.node(id, each["nodeId"]) for each in api.events(id, "node-started")]]
        for id in ids
    ]
    haystacks = [json.dumps(replies).encode(), stack.logs().encode(), *(payloads_of(stack, id) for id in ids)]
    haystacks += [file.read_bytes() for file in files]
    return [text for text in texts if any(text.encode() in haystack for haystack in haystacks)]
