from typing import Annotated

from fastapi import Query

from gateway.bodies import new_router
from gateway.dependencies import App, Paging, Reader
from stockpot import api
from stockpot.store import notifications

router = new_router("notifications")


@router.get("/notifications")
async def list_notifications(
    app: App, who: Reader, paging: Paging, run_id: Annotated[str | None, Query(alias="runId")] = None
) -> api.Notifications:
    page = await app.store.read(notifications.search, who.tenant, paging.cursor, paging.limit, run_id)
    found = [api.Notification(**row._mapping, node_id=row.path) for row in page.items]
    return api.Notifications(notifications=found, next_cursor=page.next_cursor)
