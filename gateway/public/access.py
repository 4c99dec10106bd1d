"""Who may open a recipe's form or chat."""

import hmac
import logging
from typing import Annotated, Literal

from fastapi import Query

from stockpot.errors import BadValue, Invalid, NotFound
from stockpot.language.plan import Plan
from stockpot.process.services import Services

log = logging.getLogger(__name__)

Token = Annotated[str, Query(description="The value of the start's `secret`, if it has one.")]


async def plan_behind(kind: Literal["form", "chat"], app: Services, tenant: str, recipe: str, token: str) -> Plan:
    """Whatever is amiss, a stranger is told the same."""
    try:
        plan = await app.library.plan(tenant, recipe)
    except (NotFound, Invalid, BadValue) as error:
        log.info("The %s of %r of %r was not shown: %r", kind, recipe, tenant, error.message)
        raise NotFound("The recipe cannot run.") from None
    pages = (start.form if kind == "form" else start.chat for start in plan.program.starts)
    names = [page.secret for page in pages if page]
    if None in names:
        return plan
    values = await app.vault.reveal(tenant, list(filter(None, names)))
    given = (token, token.replace(" ", "+"))  # pasted into a link, a secret's `+` reads as a space
    if not any(
        hmac.compare_digest(value.encode(), each.encode()) for value in values.values() for each in given if each
    ):
        raise NotFound(f"The recipe has no {kind} that this token opens.")
    return plan
