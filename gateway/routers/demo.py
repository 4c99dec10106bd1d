from gateway.bodies import new_router
from stockpot import demo
from stockpot.values import Json

router = new_router("demo")


@router.get("/demo/users")
async def sample_users(empty: bool = False) -> list[Json]:
    """Fixed sample data for the demo recipe. It needs no key."""
    return [] if empty else demo.USERS
