import json
from datetime import UTC, datetime

import pytest
from temporalio.api.workflowservice.v1 import ListScheduleMatchingTimesRequest
from temporalio.client import Client, ScheduleOverlapPolicy
from temporalio.service import RPCError

from stockpot.temporal.schedules import schedule_id
from tests.support.api import expect
from tests.support.recipes import problems_of
from tests.support.waiting import eventually


def recipe(*starts, word="first"):
    return {"start": list(starts), "nodes": {"a": {"use": "set", "with": {"value": [word, "{{ input }}"]}}}}


async def times_of(stack, name, index, start, hours):
    request = ListScheduleMatchingTimesRequest(namespace="default", schedule_id=schedule_id("default", name, index))
    request.start_time.FromDatetime(start)
    request.end_time.seconds = request.start_time.seconds + hours * 3_600
    found = await (await Client.connect(stack.address)).workflow_service.list_schedule_matching_times(request)
    return [each.ToDatetime() for each in found.start_time]


async def test_schedules_follow_the_recipes_versions_and_its_deletion(stack, unique):
    api, temporal = stack.api_for(unique), await Client.connect(stack.address)
    first, second = (temporal.get_schedule_handle(schedule_id(unique, "report", index)) for index in range(2))
    api.push("report", recipe({"cron": "0 9 1 1 *", "input": {"n": 1}}, {"cron": "@yearly"}))
    await first.pause()

    api.push("report", recipe({"cron": "0 9 2 1 *", "input": {"n": 2}, "overlap": "buffer_one"}, word="second"))

    schedule = (await first.describe()).schedule
    assert (schedule.policy.overlap, schedule.state.paused) == (ScheduleOverlapPolicy.BUFFER_ONE, True)
    with pytest.raises(RPCError):
        await second.describe()
    await first.trigger()
    (run,) = eventually(lambda: api.json("/runs")["runs"])
    assert api.ended(run["id"])["output"] == ["second", {"n": 2}]
    expect(204, api.delete("/recipes/report"))
    with pytest.raises(RPCError):
        await first.describe()


async def test_a_start_is_skipped_while_the_one_before_is_running(stack, api, unique):
    api.push(unique, {"start": {"cron": "@yearly"}, "nodes": {"a": {"use": "approval"}}})
    handle = (await Client.connect(stack.address)).get_schedule_handle(schedule_id("default", unique, 0))
    await handle.trigger()
    api.paused(eventually(lambda: api.json("/runs", recipe=unique)["runs"])[0]["id"])

    await handle.trigger()

    eventually(lambda: "overlapSkipped" in stack.temporal("schedule", "describe", "-s", handle.id, "-o", "json"))
    assert len(api.json("/runs", recipe=unique)["runs"]) == 1


@pytest.mark.parametrize(
    ("cron", "day", "times"),
    [
        ("0 9 * * *", (2027, 3, 27), ["03-27 08:00", "03-28 07:00", "03-29 07:00"]),
        ("30 2 * * *", (2027, 3, 27), ["03-27 01:30", "03-29 00:30"]),
        ("30 2 * * *", (2027, 10, 30), ["10-30 00:30", "10-31 01:30", "11-01 01:30"]),
    ],
    ids=["local time is kept", "a time that does not exist", "a time that comes twice"],
)
async def test_daylight_saving(stack, api, unique, cron, day, times):
    api.push(unique, recipe({"cron": cron, "timezone": "Europe/Paris"}))

    found = await times_of(stack, unique, 0, datetime(*day, tzinfo=UTC), hours=60)

    assert [f"{each:%m-%d %H:%M}" for each in found] == times
    expect(204, api.delete(f"/recipes/{unique}"))


async def test_temporal_starts_on_the_days_that_cron_would(stack, api, unique):
    days = {"1-7": "1234567", "SAT-SUN": "67", "fri-mon": "1567", "5/2": "57", "*/2": "2467", "7": "7"}
    api.push(unique, recipe(*({"cron": f"50/20 9-12/5 * feb/6 {field}"} for field in days)))

    for index, (field, wanted) in enumerate(days.items()):
        found = await times_of(stack, unique, index, datetime(2027, 1, 25, tzinfo=UTC), hours=14 * 24)
        assert [f"{each:%m-%d %H:%M}" for each in found] == [f"02-0{day} 09:50" for day in wanted], field
    expect(204, api.delete(f"/recipes/{unique}"))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"cron": "0 9 * *"}, "five fields"),
        ({"cron": "61 9 * * *"}, "bad minute"),
        ({"cron": "0 9 L * *"}, "not a cron expression"),
        ({"cron": "0 9 1 * MON"}, "Write two starts"),
        ({"cron": "@daily", "timezone": "Paris"}, "not a time zone"),
        ({"cron": "@daily", "input": {}}, "needs the input `team`"),
        ({"webhook": {"verify": "github"}}, "needs the key `secret`"),
        ({"webhook": {"verify": "token", "secret": "A"}, "if": "input.x"}, "no such name"),
        ({}, "either `cron` or `webhook`"),
    ],
)
def test_a_bad_start_is_refused(start, message):
    assert any(message in each.message for each in problems_of(json.dumps({"inputs": {"team": {}}, **recipe(start)})))
