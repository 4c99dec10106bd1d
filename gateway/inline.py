"""Recipes that come with a request. A `run` key may bring one, so it is never taken for a stored one of its name."""

from contextlib import suppress

from stockpot.errors import Conflict, NotFound
from stockpot.language.catalogue import gives_way
from stockpot.language.plan import Plan, Program
from stockpot.loading.library import Library
from stockpot.store.keys import Caller


async def link(library: Library, who: Caller, program: Program) -> Plan:
    """A plan has one recipe for each name, so whatever uses the name of `program` would get `program`."""
    plan, name = await library.link(who.tenant, program), program.name
    if user := next((each.name for each in plan.programs.values() if each.name != name and name in each.needs()), None):
        with suppress(NotFound):
            stored = await library.plan(who.tenant, name)
            if stored.program.model_copy(update={"version": None}) == program:
                return stored
            raise Conflict(
                f"This recipe leads to the stored recipe `{user}`, which uses the stored `{name}`, and this is another "
                f"`{name}`. Give it a different `name`, or store it with `stockpot push`.",
                code="recipe_name_taken",
            )
    require_trust(who, plan, "Starting")
    await _require_own_state(library, who, program)
    return plan


async def _require_own_state(library: Library, who: Caller, program: Program) -> None:
    """State goes by a recipe's name, which anyone can write. Stored recipes rely on theirs, and on the tenant's."""
    catalogue = await library.catalogue()
    named = (node for node in program.graph.walk() if node.activity and node.component in ("state", "dedupe"))
    nodes = [node for node in named if gives_way(catalogue[node.component])]
    remembers = any(node.conversation and "memory" in node.settings for node in program.graph.walk())
    if any(node.settings.get("scope", "recipe") != "recipe" for node in nodes):
        who.require("admin", "Starting a recipe that is not stored and may use the tenant's state")
    if (nodes or remembers) and await library.has(who.tenant, program.name):
        who.require("admin", f"Starting a recipe that is not stored and uses the state of the stored `{program.name}`")


def require_trust(who: Caller, plan: Plan, doing: str) -> None:
    """What an admin has not stored, only an admin may set going with credentials or a stored recipe's data."""
    reached = [plan.main]
    for name in reached:
        program = plan.programs[name]
        if program.version is None and program.may_read_secrets:
            guarded = "a secret, a connection, `shell` or an agent"
            who.require("admin", f"{doing} a recipe that is not stored and uses {guarded}")
        if program.version is not None and any(plan.programs[each].version is None for each in program.needs()):
            who.require("admin", f"{doing} a recipe that is not stored, and that the stored recipe `{name}` would use,")
        reached += [each for each in program.needs() if each not in reached]
