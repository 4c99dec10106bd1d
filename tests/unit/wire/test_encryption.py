import pytest
from temporalio.api.common.v1 import Payload

from stockpot.errors import BadValue, Unavailable
from stockpot.wire.encryption import Encryption
from stockpot.wire.protocol import BLOB_THRESHOLD

OLD, NEW = "o" * 32, "n" * 32
PLAIN = Payload(metadata={"encoding": b"json/plain"}, data=b'"the recipe for the sauce"')


async def test_the_first_key_writes_and_any_key_reads():
    both = Encryption(f"{NEW}, {OLD}")
    before, after = await Encryption(OLD).encode([PLAIN]), await both.encode([PLAIN])

    assert b"sauce" not in after[0].SerializeToString()
    assert await both.decode([PLAIN, *before, *after]) == [PLAIN] * 3
    assert await Encryption(NEW).decode(after) == [PLAIN]


@pytest.mark.parametrize("keys", ["", NEW])
async def test_a_missing_key_is_named_as_the_problem(keys):
    with pytest.raises(Unavailable, match="Add that key to STOCKPOT_PAYLOAD_KEY"):
        await Encryption(keys).decode(await Encryption(OLD).encode([PLAIN]))


@pytest.mark.parametrize("damage", [lambda data: data[:-1] + bytes([data[-1] ^ 1]), lambda data: data[:3]])
async def test_a_changed_payload_is_refused(damage):
    [sealed] = await Encryption(OLD).encode([PLAIN])
    sealed.data = damage(sealed.data)

    with pytest.raises(Unavailable, match="was changed"):
        await Encryption(OLD).decode([sealed])


async def test_only_payloads_that_become_blobs_encrypt_the_same_way_twice():
    large, other = (Payload(data=letter * (BLOB_THRESHOLD - 100)) for letter in (b"x", b"y"))
    sealed = [each.data for each in await Encryption(OLD).encode([PLAIN, PLAIN, large, large, other])]

    assert sealed[0] != sealed[1]
    assert sealed[2] == sealed[3]
    assert sealed[2][:12] != sealed[4][:12]


@pytest.mark.parametrize("keys", ["short", f"{OLD},", f"{OLD},short"])
def test_a_weak_key_is_refused(keys):
    with pytest.raises(BadValue, match="at least 32"):
        Encryption(keys)
