"""chat.md has the keys and the figures that the chat has."""

from gateway.public import chatting
from gateway.routers.chats import PATIENCE
from tests.manual.pages import page, spans, words

CHAT = page("chat")


def keys_of(shape):
    return shape.model_json_schema()["properties"].keys()


def test_what_is_posted_and_answered():
    assert {key for cell, _ in CHAT.table("Key") for key in spans(cell)} == keys_of(chatting.ChatPost)
    assert words(CHAT.says("The reply is %s, and an error")) == keys_of(chatting.ChatAnswer)


def test_the_figures():
    assert CHAT.says("for up to %s s,") == str(PATIENCE)
    assert [*map(int, CHAT.says("of your own has %s to %s random"))] == [chatting.SHORTEST_ID, chatting.LONGEST_ID]
