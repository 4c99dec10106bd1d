"""Nodes whose component runs on a worker."""

from dataclasses import replace

from stockpot.engine.behaviours import tasks
from stockpot.engine.behaviours.base import Behaviour
from stockpot.engine.behaviours.conversation import unparsed
from stockpot.engine.gathering import readable
from stockpot.engine.messages import Outcome
from stockpot.engine.names import for_an_activity
from stockpot.engine.node import Node
from stockpot.engine.state import Stop, TimerPurpose, Wait, derive_key
from stockpot.engine.step import POLL_URL, Call, Poll, Sealed, Spacing
from stockpot.engine.turn import GRACE
from stockpot.language import paths
from stockpot.language.plan import Activity
from stockpot.language.recipe import Throttle
from stockpot.values import as_text
from stockpot.values.durations import format_duration

POLL_TIMEOUT = 60.0


class ActivityCall(Behaviour):
    def start(self, node: Node) -> None:
        if wait := node.state.wait:  # restored from a checkpoint: the task is out there already
            tasks.pause(node, replace(wait, polls=0))
            return
        node.state.restored = False  # it had not paused yet
        call = self._call(node)
        stored = self._activity(node).stored
        node.show_settings({key: each for key, each in node.spec.settings.items() if key not in stored} | call.settings)
        self._send(node, call)

    def take_up(self, node: Node) -> None:
        if not node.state.throttled:
            self._send(node, replace(self._call(node), is_repeat=True))
        elif not node.state.timers:
            self.wake(node, "throttle")

    def send(self, node: Node) -> None:
        """Its turn at its throttle has come."""
        node.state.throttled = False
        node.turn.changed[node.path] = node.scope
        self._send(node, self._call(node))

    def poll(self, node: Node) -> None:
        wait = node.state.wait
        if wait and wait.poll_url and wait.task_id:
            wait.polls += 1
            call, connections = self._call(node, wait), node.spec.connections
            poll = Poll(wait.poll_url, wait.task_id, next(iter(connections), None), _is_written(node))
            call = replace(call, poll=poll, settings=connections | call.settings, data=None, local=False)
            call = replace(call, id=f"{call.id}-{wait.polls}", is_tested=wait.until is not None)
            self._send(node, replace(call, timeout=POLL_TIMEOUT, spacing=None))

    def finished(self, node: Node, outcome: Outcome) -> None:
        node.add_logs(outcome.logs)
        if node.state.wait:  # a poll: if it found the result, that arrives like any callback
            tasks.polled(node, node.state.wait, outcome.retry_after)
        elif outcome.put_off is not None:
            self._put_off(node, outcome.put_off)
        elif outcome.failure is None and (failure := unparsed(node, outcome.output)):
            node.retry_or_fail(failure, "passing")
        elif outcome.failure is None:
            node.state.files = outcome.files
            tasks.returned(node, outcome)
        else:
            if outcome.has_advanced:
                node.state.excused = node.state.attempts - 1
            node.retry_or_fail(outcome.failure, "passing" if outcome.retry else "lasting", at_least=outcome.retry_after)

    def _put_off(self, node: Node, seconds: float) -> None:
        if node.scope.stop:
            node.cancel(node.scope.stop.reason)
            return
        node.state.throttled = True
        node.log(f"The throttle puts the call off by {format_duration(round(seconds, 3))}.")
        node.set_timer("throttle", seconds)

    def wake(self, node: Node, purpose: TimerPurpose) -> None:
        if purpose in ("poll", "throttle"):
            node.state.queued = True
            (node.turn.state.polls if purpose == "poll" else node.turn.state.backlog).append(node.path)
        elif purpose == "grace" and node.scope.stop:
            node.cancel(f"{node.scope.stop.reason} Its call did not finish within {format_duration(GRACE)}.")
        elif wait := node.state.wait:
            tasks.time_out(node, wait)

    def stop(self, node: Node, stop: Stop) -> None:
        if not (stop.grace and node.state.status == "running") or node.state.throttled:
            node.cancel(stop.reason)
        elif "grace" not in node.state.timers:
            node.set_timer("grace", GRACE)
            node.turn.changed[node.path] = node.scope

    def _call(self, node: Node, polled: Wait | None = None) -> Call:
        activity, identity, written = self._activity(node), node.turn.state.identity, node.spec.settings
        late = activity.rendered_late
        elsewhere = [*late, *activity.stored]
        settings = node.render({key: each for key, each in written.items() if key not in elsewhere}, activity)
        if node.scope.is_part and node.data:
            settings = node.data | settings
        return Call(
            path=node.path,
            component=node.spec.component,
            settings=settings,
            data=readable(node.data) if activity.reads_data else None,
            attempt=node.state.attempts,
            id=f"{node.state.key}-{node.state.attempts}",
            key=node.state.key,
            run_id=identity.id,
            tenant=identity.tenant,
            callback_url=node.callback_url,
            timeout=node.spec.timeout or 0,
            sealed=_sealed(node, activity, polled) if late or node.spec.mentions_a_secret else None,
            queue=activity.queue,
            local=activity.local,
            spacing=_spacing(node, activity.throttle) if activity.throttle else None,
            recipe=node.scope.recipe,
            began=node.began,
            is_tested=node.spec.tested_by is not None,
            operation=activity.operation,
            binds=bool(activity.bound),
            is_parsed=node.spec.parse is not None,
            is_round=node.scope.is_part and node.spec.id == paths.MODEL,
        )

    def _send(self, node: Node, call: Call) -> None:
        node.turn.state.calls[node.path] = call.id
        node.turn.actions.append(call)

    def _activity(self, node: Node) -> Activity:
        return node.spec.activity or Activity()


def _sealed(node: Node, activity: Activity, polled: Wait | None) -> Sealed:
    templates, urls, known = {key: node.spec.settings[key] for key in activity.rendered_late}, activity.urls, {}
    if polled and polled.until and node.spec.secrets_of_polls:
        templates[POLL_URL], urls = polled.poll_url, [*urls, POLL_URL]
        known = {"reply": polled.until.names.get("reply")}
    names = for_an_activity(templates, node.names(templates) | known)
    return Sealed(templates, names, urls, node.spec.secrets_of_polls, activity.bound)


def _is_written(node: Node) -> bool:
    url = node.spec.tested_by and node.spec.tested_by.poll_url
    return bool(url and not url.lstrip().startswith("{"))


def _spacing(node: Node, throttle: Throttle) -> Spacing:
    """Without a key, it is shared by this node of every run of the recipe."""
    own = (node.scope.recipe, *node.scope.address, node.spec.id)
    named = own if throttle.key is None else (as_text(node.render(throttle.key)),)
    return Spacing(derive_key(node.turn.state.identity.tenant, len(named), *named), throttle.per / throttle.limit)
