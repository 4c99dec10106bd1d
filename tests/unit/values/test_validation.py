from typing import Annotated

import pytest
from pydantic import Field, TypeAdapter, ValidationError

from stockpot.values.validation import explain


@pytest.mark.parametrize(
    ("kind", "value", "said"),
    [
        (list[int], [], "cases is [], but should have at least 1 item."),
        (dict[str, int], {}, "cases is {}, but should have at least 1 item."),
        (tuple[int, ...], [], "cases is [], but should have at least 1 item."),
        (list[int], [1, 2, 3], "but should have at most 2 items, not 3."),
        (str, "", 'cases is "", but should have at least 1 character.'),
    ],
)
def test_a_wrong_length(kind, value, said):
    with pytest.raises(ValidationError) as invalid:
        TypeAdapter(Annotated[kind, Field(min_length=1, max_length=2)]).validate_python(value)

    assert explain(invalid.value.errors()[0], ("cases",)).endswith(said)
