"""The checker passes a sound ledger, and catches each fault that is planted in it."""

from dataclasses import replace

import pytest

from tests.chaos.checks import CHECKS, SHARED_CHECKS, violations
from tests.chaos.ledger import Call, Outage
from tests.chaos.sound import COMPLETED_AT, event, set_log, sound_ledger


class Forger:
    """Finds the things in a ledger, and falsifies them."""

    def __init__(self):
        self.ledger = sound_ledger()

    def run(self, id):
        return next(run for run in self.ledger.runs if run.id == id)

    def output(self, id):
        return self.run(id).output

    def call(self, run, step, nth=0):
        return [call for call in self.ledger.calls if (call.run, call.step) == (run, step)][nth]

    def heard(self, text):
        """What the model was shown before it said this."""
        return next(each.heard for each in self.ledger.rounds if each.said["content"] == text)

    @property
    def memory(self):
        return self.ledger.memories["caller 0"]

    def callback(self, result):
        return next(callback for callback in self.ledger.callbacks if callback.result == result)

    def command(self, order, index):
        return [command for command in self.ledger.commands if command.order == order][index]

    def event(self, id, type, node=None):
        return next(each for each in self.run(id).events if each["type"] == type and node in (None, each.get("nodeId")))

    def lose(self, id):
        self.ledger.runs.remove(self.run(id))

    def twin(self, id):
        self.ledger.runs.append(replace(self.run(id), id="twin"))

    def call_again(self, run, step, /, **fields):
        self.ledger.calls.append(replace(self.call(run, step), **fields))

    def log(self, id, event):
        set_log(self.run(id), [*self.run(id).events, event])

    def log_again(self, id, type):
        self.log(id, self.event(id, type))

    def drop_unnoticed(self, id, type, node=None):
        """The numbers close up, as they would if the event had never been written."""
        dropped = self.event(id, type, node)
        set_log(self.run(id), [each for each in self.run(id).events if each is not dropped])

    def hold_retry_across_a_loss(self, *, moves):
        change(next(order for order in self.ledger.orders if order.name == "retry"), held_for="loss 1")
        self.ledger.outages.append(Outage("loss", "temporal", 10, 11))
        self.event("retry", "node-started", "job").update(event("node-started", 5))
        self.event("retry", "node-completed").update(event("node-completed", 12 if moves else 5))
        for type in ("node-canceled", "execution-completed"):
            self.event("retry", type).update(event(type, 12))

    def outlive(self, child):
        events = self.run("order").events
        ending = ("child-completed", child)
        set_log(self.run("order"), [each for each in events if (each["type"], each.get("childRunId")) != ending])

    def straggle(self, kind="freeze", target="worker-1", began=90, ended=105, **fields):
        """A call comes after its node's end, with an outage around that end."""
        self.ledger.outages.append(Outage(kind, target, began, ended))
        self.call_again("order", "small", **{"at": 106} | fields)

    def bunch(self, kind=None, target=None):
        """Throttled calls arrive all at once, long after their nodes started and just after an outage."""
        self.ledger.outages += [Outage(kind, target, 5, 20)] if kind else []
        for _ in range(12):
            self.call_again("memory", "counts[0].tell", at=21)


def change(thing, **fields):
    vars(thing).update(fields)


def let_the_second_callback_win(it):
    it.output("order")["shipped"] = "second"
    change(it.callback("first"), answer="noop", tries=2)
    change(it.callback("second"), answer="resumed")


def time_out_as_well(it):
    it.ledger.orders[0] = replace(it.ledger.orders[0], style="close")
    it.callback("first").step = "rush"
    it.ledger.calls.append(Call("order", "order", "give_up", "key of give_up", 20, "give_up"))


def straggle_at_a_node_that_began_later(it):
    it.straggle()
    it.event("order", "node-started", "small").update(event("node-started", 105.5))


def run_the_tools_in_turn(it):
    events = it.run("desk").events
    set_log(it.run("desk"), sorted(events, key=lambda each: each.get("childRunId") != "call_1_0"))


def repeat_after(kind, target, began, ended):
    def plant(it):
        it.ledger.outages.append(Outage(kind, target, began, ended))
        it.call_again("desk", "desk[3].model", at=30)

    return plant


def forget_the_first_exchange(it, *texts):
    for text in texts:
        del it.heard(text)[: len(it.memory[0]["messages"])]


FAULTS = {
    "outputs": [
        ("saga saga is completed", lambda it: change(it.run("saga"), status="completed")),
        ("pager pager is failed", lambda it: change(it.run("pager"), status="failed")),
        ("its runs are []", lambda it: it.lose("order")),
        ("['order', 'twin']", lambda it: it.twin("order")),
        ("accepted as ['order', 'lost']", lambda it: it.ledger.accepted.update(order=["order", "lost"])),
        ("order is paused", lambda it: change(it.run("order"), status="paused")),
        ("its agent is failed", lambda it: change(it.run("its agent"), status="failed")),
        ("copy is paused", lambda it: change(it.run("copy"), status="paused")),
        ("audit reserve gave None", lambda it: change(it.run("reserve"), output=None)),
        ("reserve call_1_0 gave", lambda it: change(it.run("call_1_0"), output=it.output("call_1_1"))),
        ("for: ['desk[4].model']", lambda it: it.call_again("desk", "desk[3].model", step="desk[4].model")),
        ("uncalled for: ['large']", lambda it: it.call_again("order", "small", step="large")),
        ("for: ['dishes[1].dry']", lambda it: it.ledger.calls.remove(it.call("batch", "dishes[1].dry"))),
        ("for: ['missed']", lambda it: it.drop_unnoticed("event", "node-failed")),
        ("no reply to close", lambda it: it.output("order").update(close={"receipt": "reserve"})),
        ("no reply to last", lambda it: it.output("local").update(last=None)),
        ("no reply to pack[0].box", lambda it: it.output("order")["boxes"].reverse()),
        ("no reply to dishes[0].wash", lambda it: it.output("batch")["dishes"].reverse()),
        ("`boxes` has 1 items of 2", lambda it: it.output("order")["boxes"].pop()),
        ("`dishes` has 0 items of 2", lambda it: it.output("batch").pop("dishes")),
    ],
    "reruns": [
        ("flight.undo was called", lambda it: it.call_again("saga", "flight.undo", at=COMPLETED_AT + 1)),
        ("small was called", lambda it: it.call_again("order", "small", at=COMPLETED_AT + 1)),
        ("desk[0].model was called", lambda it: it.call_again("desk", "desk[0].model", at=COMPLETED_AT + 1)),
        ("hold was called", lambda it: it.call_again("call_1_0", "hold", at=COMPLETED_AT + 1)),
        ("note was called", lambda it: change(it.call("reserve", "note"), at=COMPLETED_AT + 1)),
        ("dishes[0].wash was called", lambda it: it.call_again("batch", "dishes[0].wash", at=COMPLETED_AT + 1)),
        (
            "first was called 0.500 s",
            lambda it: it.call_again("local", "first", at=it.call("local", "middle").at + 0.5),
        ),
        ("small was called", lambda it: it.straggle(kind="kill")),
        ("small was called", lambda it: it.straggle(kind="loss", target="temporal")),
        ("small was called", lambda it: it.straggle(target="gateway")),
        ("small was called", lambda it: it.straggle(began=COMPLETED_AT + 1)),
        ("small was called", lambda it: it.straggle(key="another")),
        ("small was called", lambda it: it.straggle(at=500)),
        ("small was called", straggle_at_a_node_that_began_later),
    ],
    "keys": [
        ("flight.undo was called under 2 keys", lambda it: it.call_again("saga", "flight.undo", key="another")),
        ("finally.report was called under 2 keys", lambda it: it.call_again("saga", "finally.report", key="another")),
        ("2 steps share", lambda it: change(it.call("saga", "flight.undo"), key="key of flight 1")),
        ("reserve was called under 2 keys", lambda it: change(it.call("order", "reserve"), key="another")),
        ("2 steps share", lambda it: change(it.call("call_1_1", "hold"), key="key of call_1_0 hold")),
        ("job was called under 2 keys", lambda it: it.call_again("retry", "job", key="another")),
        ("2 steps share", lambda it: change(it.call("order", "pack[1].box"), key="key of order pack[0].box")),
        ("2 steps share", lambda it: change(it.call("copy", "close"), key="key of checkpoint close")),
    ],
    "timers": [
        ("took 0.500 s", lambda it: change(it.call("order", "rested"), at=it.call("order", "small").at + 0.5)),
        ("timed out after 1.000 s", lambda it: it.event("event", "node-failed").update(event("node-failed", 1))),
        ("had the deadlines", lambda it: change(it.ledger.deadlines[1], expires_at="at one")),
    ],
    "pauses": [("while the run was paused", lambda it: change(it.call("pause", "close"), at=1.5))],
    "callbacks": [
        ("answered buffered, but had no effect", lambda it: it.output("order").update(pay=None)),
        ("repay gave None", lambda it: change(it.run("call_2_0"), output=None)),
        ("gave forged", lambda it: it.output("order").update(pay="forged")),
        ("answered resumed, but had no effect", lambda it: change(it.callback("second"), answer="resumed")),
        ("answered noop, but took effect", lambda it: change(it.callback("first"), answer="noop")),
        ("was answered None", lambda it: change(it.callback("second"), answer=None)),
        ("resumed 2 times", lambda it: it.log_again("order", "node-resumed")),
        ("but lost to it", let_the_second_callback_win),
        ("gave first, and timed out", time_out_as_well),
        ("jobs[1].job gave None", lambda it: it.output("burst")["jobs"].pop()),
        ("jobs[0].job gave", lambda it: it.output("burst").update(jobs=[j[:-1] for j in it.output("burst")["jobs"]])),
        ("`second` was answered buffered", lambda it: change(it.callback("second"), answer="buffered")),
        ("`another end` was acknowledged before", lambda it: change(it.callback("one end"), sent_at=14)),
        ("`posted` was answered resumed", lambda it: change(it.callback("posted"), answer="resumed")),
        ("`done` was answered resumed", lambda it: it.output("retry").update(job="of a second task")),
    ],
    "polls": [("gave None", lambda it: it.output("poll").update(job=None))],
    "commands": [
        ("`pause` was answered run_ended", lambda it: change(it.command("pause", 0), answer="run_ended")),
        ("`approve` was answered None", lambda it: change(it.command("approval", 1), answer=None)),
        ("`event` was accepted, but is expired", lambda it: change(it.command("event", 0), state="expired")),
        ("`cancel` was accepted, but is failed", lambda it: change(it.command("retry", 1), state="failed")),
    ],
    "events": [
        ("gave ['second half']", lambda it: it.output("race")["heard"].pop(0)),
        ("gave ['first half', 'first half']", lambda it: it.output("race").update(heard=["first half"] * 2)),
        ("gave ['the card', 'second bell'", lambda it: it.output("event")["heard"].reverse()),
        ("gave ['first bell', 'first bell'", lambda it: it.output("event")["heard"].insert(0, "first bell")),
        ("gave []", lambda it: it.output("retry")["heard"].clear()),
        ("completed 1 times and timed out 1", lambda it: it.log("event", event("node-completed", nodeId="first"))),
        ("0.500 s before the deadline", lambda it: change(it.command("event", 1), answered_at=1.5)),
    ],
    "races": [
        ("['paid', 'late'] completed", lambda it: it.log("race", event("node-completed", nodeId="first.paid"))),
        ("the slots ['paid']", lambda it: it.event("race", "node-completed", "first").update(slot="paid")),
        ("('another', 'duplicate')", lambda it: change(it.ledger.announcements[1], id="another")),
        ("('first half', 'delivered')", lambda it: change(it.ledger.announcements[1], answer="delivered")),
        ("0.500 s before the delay was due", lambda it: change(it.ledger.announcements[0], answered_at=1.5)),
        ("won after 1.000 s", lambda it: it.event("race", "node-completed").update(event("node-completed", 1))),
    ],
    "undos": [
        ("for: ['flight.undo']", lambda it: it.ledger.calls.remove(it.call("saga", "flight.undo"))),
        ("for: ['finally.report']", lambda it: it.ledger.calls.remove(it.call("saga", "finally.report", 1))),
        ("for: ['lounge.undo']", lambda it: it.call_again("saga", "flight.undo", step="lounge.undo")),
        ("for: ['deposit']", lambda it: it.call_again("saga", "deposit", attempt=2)),
        ("hotel.undo came before stay.rooms[0]", lambda it: change(it.call("saga", "stay.hotel.undo"), at=16.5)),
        ("finally.report came before flight.undo", lambda it: change(it.call("saga", "finally.report"), at=19.5)),
        ("saw the status failed", lambda it: change(it.call("saga", "finally.report"), about="failed")),
        ("flight.undo was for flight 1", lambda it: change(it.call("saga", "flight.undo", 1), about="flight 1")),
        ("went on without the callback", lambda it: change(it.callback("undone 2"), sent_at=39.5)),
        ("was answered noop", lambda it: change(it.callback("undone 1"), answer="noop")),
        ("flight kept its key", lambda it: change(it.call("saga", "flight", 1), key="key of flight 1")),
        ("`cleanupErrors` has []", lambda it: it.run("saga").cleanup_errors.clear()),
    ],
    "ends": [
        ("were started for []", lambda it: it.lose("pager")),
        ("were started for [2, 2]", lambda it: it.twin("pager")),
        ("'status': 'canceled'", lambda it: it.run("pager").input.update(status="canceled", error=None)),
    ],
    "counters": [
        ("none gave [2]; in excess: [1]", lambda it: it.output("rival").update(counts=[1])),
        ("none gave [2]; in excess: [4]", lambda it: it.output("rival").update(counts=[4])),
        ("is 4 after 3 adds", lambda it: change(it.ledger, counter=4)),
    ],
    "dedupes": [
        ("2 went to 2 runs", lambda it: it.output("rival").update(fresh=[2, 3])),
        ("3 went to 0 runs", lambda it: it.output("rival").update(fresh=[])),
        ("got [2, 1] out of [1, 2]", lambda it: it.output("memory")["fresh"].reverse()),
    ],
    "throttles": [
        ("3 calls had", lambda it: [it.call_again(run, "counts[0].tell", at=0.9) for run in ("memory", "rival") * 2]),
        ("12 calls had their turns within 5.000 s", lambda it: it.bunch()),
        ("12 calls had", lambda it: it.bunch("freeze", "temporal")),
        ("12 calls had", lambda it: it.bunch("kill", "worker-1")),
    ],
    "approvals": [
        ("2 decisions were accepted", lambda it: change(it.command("approval", 1), answer="accepted")),
        ("0 decisions were accepted", lambda it: change(it.command("approval", 0), answer="not_waiting")),
        ("but the node gave {'approved': True", lambda it: it.output("approval")["review"].update(values={})),
        ("but the node gave {}", lambda it: it.output("retry").update(review=None)),
        ("the branch `denied`", lambda it: it.output("approval").update(branch="denied")),
    ],
    "children": [
        ("missing: ['reserve']", lambda it: it.lose("reserve")),
        ("excess: ['refund']", lambda it: it.twin("call_2_0")),
        ("excess: ['reserve']", lambda it: it.twin("reserve")),
        ("excess: ['stockpot.agent']", lambda it: it.twin("its agent")),
        ("the log has `child-started`", lambda it: it.log_again("order", "child-started")),
        ("the log has `child-completed`", lambda it: it.drop_unnoticed("agent", "child-completed")),
        ("`child-completed` for ['pack[0].box'", lambda it: it.outlive("reserve")),
    ],
    "agents": [
        ("taken 2 times", lambda it: it.call_again("agent", "turn")),
        ("not what the agent said and wrote", lambda it: it.output("agent")["work"].update(diff="")),
        ("ended as ['completed', 'completed']", lambda it: it.log_again("its agent", "terminal_status")),
        ("has the messages []", lambda it: it.drop_unnoticed("its agent", "assistant_message")),
    ],
    "checkpoints": [
        ("saved 2 checkpoints", lambda it: it.run("checkpoint").checkpoints.append("by the node")),
        ("the copies are ['copy', 'twin']", lambda it: it.twin("copy")),
        ("called ['close', 'job']", lambda it: it.call_again("checkpoint", "job", run="copy")),
        ("the copy copy gave", lambda it: it.output("copy").update(job=None)),
    ],
    "deliveries": [
        ("none of 1 attempts", lambda it: it.ledger.deliveries.pop()),
        ("the deliveries ['pending']", lambda it: change(it.run("delivery"), deliveries=["pending"])),
        ("under 2 ids", lambda it: change(it.ledger.deliveries[1], id="another")),
        ("is not how the run ended", lambda it: change(it.ledger.deliveries[1], body="{}")),
        ("the signature", lambda it: change(it.ledger.deliveries[1], timestamp="1")),
    ],
    "conversations": [
        ("`forged` rests on replies to []", lambda it: it.output("desk")["desk"].update(text="forged")),
        (
            "rests on replies to ['desk[0].model', 'desk[3].model']",
            lambda it: it.output("desk")["desk"].update(text="#2"),
        ),
        ("replies to ['desk[3].model', 'desk[6].model']", lambda it: it.heard("#3").pop(1)),
        ("desk[3].model was shown ('assistant', 'lost'", lambda it: it.heard("#2")[1].update(content="lost")),
        ("desk[6].model was shown ('assistant', '#1',", lambda it: it.heard("#3")[1]["calls"].pop()),
        ("shown ('tool', 'call_1_1'", lambda it: it.heard("#2").insert(2, it.heard("#2").pop())),
        ("{'receipt': 'forged'}", lambda it: it.heard("#3")[2].update(content='{"receipt": "forged"}')),
        ("'done') in place of ('tool', 'call_2_1'", lambda it: it.heard("#3")[-1].update(content="done")),
        ("shown ('tool', 'call_5_0', 'early')", lambda it: it.heard("#7")[-2].update(content="early")),
        ("shown ('user', 'other')", lambda it: it.heard("#1")[0].update(content="other")),
        ("counted used {'input_tokens': 15", lambda it: it.output("again")["desk"]["usage"].update(input_tokens=22)),
        ("counted used {'input_tokens': 16", lambda it: it.output("again")["desk"].update(text="#7")),
    ],
    "tools": [
        ("('reserve', 'of a lost reply')", lambda it: it.run("call_1_0").input.update(call="of a lost reply")),
        ("are [('refund', 'call_2_0'), ('refund', 'call_2_0')", lambda it: it.twin("call_2_0")),
        ("side by side", run_the_tools_in_turn),
    ],
    "repeats": [
        ("desk[3].model was called again", lambda it: it.call_again("desk", "desk[3].model", at=30)),
        ("hold was called again", lambda it: it.call_again("call_1_0", "hold", at=30)),
        ("with no fault", repeat_after("kill", "gateway", 5, 6)),
        ("with no fault", repeat_after("kill", "worker-1", -100, -90)),
    ],
    "memories": [
        ("the exchange 0 times", lambda it: it.memory.pop()),
        ("the exchange 2 times", lambda it: it.memory.append(it.memory[-1])),
        ("'#7') in place of ('assistant', '#6')", lambda it: it.memory[1]["messages"][-1].update(content="#7")),
        ("has None in place of", lambda it: it.memory[1]["messages"].pop()),
        ("not how memory began", lambda it: it.memory.reverse()),
        ("changed between its rounds", lambda it: forget_the_first_exchange(it, "#5")),
        ("did not recall [('user', 'desk desk')]", lambda it: forget_the_first_exchange(it, "#4", "#5", "#6", "#7")),
    ],
    "logs": [
        ("has the events [1, 2, 4", lambda it: it.run("order").events.pop(2)),
        ("has the events [1, 1, 3", lambda it: it.run("order").events[1].update(seq=1)),
        ("its agent has the events [2]", lambda it: it.run("its agent").events.pop(0)),
        ("repeats [('node-completed'", lambda it: it.log_again("order", "node-completed")),
        ("repeats [('execution-started'", lambda it: it.log_again("callback", "execution-started")),
        ("completed ['first'] more than once", lambda it: it.log_again("retry", "node-completed")),
        ("the end of its execution", lambda it: it.drop_unnoticed("order", "execution-completed")),
        ("only the end of ['small']", lambda it: it.drop_unnoticed("order", "node-completed", "small")),
        ("only the end of ['job']", lambda it: it.drop_unnoticed("retry", "node-canceled")),
        ("logged the start of ['small']", lambda it: it.drop_unnoticed("order", "node-started", "small")),
    ],
    "attempts": [
        ("callback is at attempt 2", lambda it: change(it.run("callback"), attempt=2)),
        ("as ['failed', 'completed']", lambda it: it.event("retry", "execution-completed").update(status="failed")),
    ],
    "recoveries": [
        ("logs the recoveries []", lambda it: it.drop_unnoticed("callback", "execution-recovered")),
        ("in flight at the loss 1", lambda it: it.hold_retry_across_a_loss(moves=True)),
        ("the reason `limit`", lambda it: it.log("burst", event("execution-recovered", reason="limit"))),
        ("the reason `restore`", lambda it: it.log("burst", event("execution-recovered", 30, reason="restore"))),
    ],
    "processes": [
        ("gateway ended", lambda it: it.ledger.mishaps.append("gateway ended with status 1")),
        ("still running", lambda it: change(it.ledger, open_workflows=1)),
        ("has 0 schedules", lambda it: change(it.ledger, schedules=0)),
        ("no blobs", lambda it: change(it.ledger, blobs_in_s3=0)),
    ],
}

HARMLESS = {
    "nothing": lambda it: None,
    "a callback took effect on a try whose answer was lost": lambda it: change(
        it.callback("first"), answer="noop", tries=2
    ),
    "a frozen worker sent the call that it held": lambda it: it.straggle(),
    "so did one that was cut off": lambda it: it.straggle("cut", "worker-1 to postgres"),
    "a local call came after the time of its event": lambda it: it.event("local", "node-completed").update(
        event("node-completed", 0)
    ),
    "a child that nobody waits for outlived its parent": lambda it: it.outlive("pack[0].box"),
    "a run was canceled before its recovery": lambda it: it.hold_retry_across_a_loss(moves=False),
    "an undo was repeated under its key": lambda it: it.call_again("saga", "flight.undo", at=20.5),
    "a frozen worker sent the calls whose turns had come": lambda it: it.bunch("freeze", "worker-1"),
    "a model's reply was lost with its worker": repeat_after("kill", "worker-1", 5, 6),
    "a run was recovered twice": lambda it: it.log_again("callback", "execution-recovered"),
    "a canceled attempt had not read a decision": lambda it: change(it.command("retry", 0), state="expired"),
}


@pytest.mark.parametrize("what", HARMLESS)
def test_a_sound_ledger_passes(what):
    HARMLESS[what](forger := Forger())

    assert violations(forger.ledger) == []


@pytest.mark.parametrize(
    ("check", "words", "plant"),
    [pytest.param(check, *fault, id=f"{check}: {fault[0]}") for check, faults in FAULTS.items() for fault in faults],
)
def test_a_planted_fault_is_caught(check, words, plant):
    plant(forger := Forger())

    found = violations(forger.ledger)

    assert any(violation.check == check and words in violation.detail for violation in found), found


def test_every_check_has_a_planted_fault():
    assert FAULTS.keys() == {"processes", *(check.__name__ for check in (*CHECKS, *SHARED_CHECKS))}
