"""Compiles a node's `pending`, where that says in the service's own terms when a task is done."""

import re
from collections.abc import Iterator

from jinja2 import nodes

from stockpot.language.expressions import Read, parse, reads_of, templates_in
from stockpot.language.header_names import miscased_headers
from stockpot.language.lookups import Site
from stockpot.language.plan import PlanNode
from stockpot.language.recipe import Pending
from stockpot.language.references import View, as_predicate, check_templates
from stockpot.language.report import Report
from stockpot.values import Path, dotted, preview

NEWS_FIELDS = ("status", "headers", "body")


def compile_pending(report: Report, node: PlanNode, path: Path, view: View) -> None:
    if not (node.activity and (written := node.activity.pending)):
        return
    at, given = (*path, "pending"), written.model_fields_set
    if "done" not in given:
        for key in sorted(given & {"failed", "poll_url"}):
            message = f"{dotted((*at, key))} goes with `done`, which says when the task has ended."
            report.error((*at, key), f"{message} Add it, as in `done: body.status != 'running'`.", at_key=True)
        return
    tests = {key: as_predicate(report, getattr(written, key), (*at, key)) for key in given & {"done", "failed"}}
    url, errors = written.poll_url, len(report.errors)
    if url and re.match(r"reply[.\[]", url):  # as `done` above it is written, and no URL begins so
        url = f"{{{{ {url} }}}}"
    check_templates(report, tests, at, view.having(*NEWS_FIELDS, "reply"))
    check_templates(report, url, (*at, "poll_url"), view.having("reply", "secrets"))
    if len(report.errors) > errors:
        return
    pending = node.activity.pending = written.model_copy(update=tests | {"poll_url": url})
    node.activity.follows_retry_after = "poll_interval" not in given
    for place, message in (*_misreadings(report, pending, at), *_clashes(node, path)):
        report.error(place, message)
    if not (pending.poll and pending.poll_url) and not hands_out_its_url(node):
        fix = "Send `{{ node.callback_url }}` in its `with`, or " + (
            "remove `poll: false`." if pending.poll_url else "give it a `poll_url`."
        )
        report.warn(at, f"{dotted(path)} can be neither called back nor polled, so it could only time out. {fix}")


def hands_out_its_url(node: PlanNode) -> bool:
    """A user's component may do so by itself, with `ctx.callback_url`."""
    reads = {Read("node", "callback_url"), Read("node", None)}.intersection(reads_of(node.settings))
    return node.component != "http" or bool(reads or node.component_settings.get("callback"))


def _misreadings(report: Report, pending: Pending, path: Path) -> Iterator[tuple[Path, str]]:
    """What is missing means not yet, so these would show only as a timeout."""
    yield from ((at, f"{dotted(at)} {reason}") for at, reason in miscased_headers(pending.templates, path))
    with_text = {at for at, source in templates_in(pending.templates, path) if _compares_status_with_text(source)}
    for site in Site.within(pending.templates, path):
        keys, reads = site.keys[site.keys[0] == "reply" :], f"{dotted(site.path)} reads `{dotted(site.keys)}`, but"
        if keys and site.keys[0] == "reply" and keys[0] not in NEWS_FIELDS:
            hint = report.suggest(str(keys[0]), NEWS_FIELDS)
            yield site.path, f"{reads} `reply` has no such field.{hint}"
        elif keys[:1] == ("status",) and (keys[1:] or site.path in with_text):
            yield site.path, f"{reads} `status` is the number of the HTTP status. Did you mean `body.status`?"


def _compares_status_with_text(source: str) -> bool:
    tests = parse(source).tree.find_all(nodes.Compare)
    others = (test.ops[0].expr for test in tests if test.expr == nodes.Name("status", "load"))
    values = (each for other in others for each in getattr(other, "items", [other]))
    return any(isinstance(each, nodes.Const) and isinstance(each.value, str) for each in values)


def _clashes(node: PlanNode, path: Path) -> Iterator[tuple[Path, str]]:
    if node.component != "http":
        return
    at, fix = (*path, "with"), "Fetch the result in a node of its own."
    if (response := node.settings.get("response", "body")) not in ("body", "full"):
        message = f"{dotted(at)}.response is {preview(response)}, but `pending.done` needs `body` or `full`."
        yield (*at, "response"), f"{message} {fix}"
    if node.settings.get("paginate") is not None:
        yield (*at, "paginate"), f"{dotted(path)} cannot have both `paginate` and `pending.done`. {fix}"
