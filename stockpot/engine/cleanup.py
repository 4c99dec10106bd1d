"""What follows the last node of a recipe or a `group`: the undos, if it has not completed, and then its `finally`.

Each runs in a scope of its own, one after the other, while the scope that they clean up after stays open.
"""

from stockpot.engine import debts
from stockpot.engine.scopes import open_scope
from stockpot.engine.state import Cleanup, Debt, Ending, Scope
from stockpot.engine.turn import Turn
from stockpot.language import paths

_WORK_OF_A_DEBT = 10


def go_on(turn: Turn, scope: Scope, ending: Ending) -> bool:
    """Begin what is next for a scope whose nodes have settled, and tell whether there is anything."""
    is_finally_due = turn.graph_of(scope).last is not None and not scope.has_run_finally and not turn.state.forced
    # A cancellation that has stopped no node counts as having come after the `finally` began.
    if ending.status != "completed" or (scope.is_cut_off and not is_finally_due):
        scope.is_cleaning_up = undo(turn, Cleanup(scope.prefix), [scope.prefix])
    if is_finally_due and not scope.is_cleaning_up:
        scope.is_cleaning_up = True
        open_scope(turn, finally_scope(scope, ending))
    return scope.is_cleaning_up


def undo(turn: Turn, cleanup: Cleanup, prefixes: list[str]) -> bool:
    """Begin the undos of the nodes under these prefixes, and tell whether there are any."""
    if owed := debts.take(turn.state, prefixes):
        turn.work += _WORK_OF_A_DEBT * len(owed)
        cleanup.then = debts.in_order(turn.plan, owed, cleanup.host)
    return undo_next(turn, cleanup)


def undo_next(turn: Turn, cleanup: Cleanup) -> bool:
    if not cleanup.then or turn.state.forced:
        return False
    open_scope(turn, undo_scope(turn, cleanup.then.pop(), cleanup))
    return True


def undo_scope(turn: Turn, debt: Debt, cleanup: Cleanup) -> Scope:
    place = debts.place_of(turn.plan, debt.path)
    own = (paths.body_prefix(debt.path, None), place.recipe, place.address, debt.key, debt.output, debt.names)
    return Scope(*own, place.depth, cleanup=cleanup, is_shielded=True)


def finally_scope(host: Scope, ending: Ending) -> Scope:
    names = {"run": {"status": ending.status, "error": ending.error and ending.error.as_data()}}
    place = (f"{host.prefix}{paths.FINALLY}.", host.recipe, [*host.address, paths.FINALLY])
    return Scope(*place, host.seed, host.data, names, host.depth, cleanup=Cleanup(host.prefix), is_shielded=True)


def note_finally(host: Scope, ending: Ending) -> None:
    """Its failure fails only what had completed."""
    host.has_run_finally = True
    if not (host.failure or host.cut_short):
        host.failure = ending.error
