from gateway.bodies import new_router
from gateway.dependencies import Reader
from stockpot import api

router = new_router("keys")


@router.get("/whoami")
async def identify(who: Reader) -> api.Identity:
    """Whose key this is."""
    return api.Identity(tenant_id=who.tenant, name=who.name, scope=who.scope)
