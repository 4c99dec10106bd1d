from gateway.bodies import new_router
from gateway.dependencies import App, Operator
from gateway.routers.runs import get_run
from stockpot import api, demo
from stockpot.store import runs
from stockpot.values import Json

router = new_router("demo")


@router.get("/demo/users")
async def sample_users(empty: bool = False) -> list[Json]:
    """Fixed sample data for the demo recipe. It needs no key."""
    return [] if empty else demo.USERS


@router.post("/api/v1/demo", status_code=201)
async def start_demo(app: App, who: Operator) -> api.Run:
    """Start the demo recipe on the sample users, without storing it."""
    plan = await app.library.link(who.tenant, (await app.library.check(who.tenant, demo.RECIPE.encode())).program)
    input = {"url": f"{app.settings.public_url.rstrip('/')}/demo/users"}
    run = await app.store.write(runs.create, who.tenant, plan, input)
    await app.dispatcher.start(run)
    return await get_run(run.id, app, who)
