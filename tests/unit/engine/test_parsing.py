import pytest

from stockpot.engine.parsing import ParseFailed, json_in


@pytest.mark.parametrize(
    "text",
    [
        '<think>Perhaps {"dish": "stew"}?</think>\n\n{"dish": "soup"}',
        '\n<thinking>```json\n{"dish": "stew"}\n```</thinking>Here:\n```json\n{"dish": "soup"}\n```',
        'The template opened this. ```{"dish": "stew"}```</think>{"dish": "soup"}',
    ],
)
def test_only_what_follows_a_models_thoughts_is_read(text):
    assert json_in(text) == {"dish": "soup"}


@pytest.mark.parametrize(
    "text", ['{"tag": "</think>"}', '```json\n{"tag": "</think>"}\n```', '<think></think>{"tag": "</think>"}']
)
def test_a_tag_within_the_json_is_text(text):
    assert json_in(text) == {"tag": "</think>"}


@pytest.mark.parametrize("end", ["", "</think>I cannot say."])
def test_a_draft_is_never_the_answer(end):
    with pytest.raises(ParseFailed):
        json_in(f'<think>```json\n{{"dish": "stew"}}\n```{end}')
