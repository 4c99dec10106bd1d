from gateway.bodies import new_router
from gateway.dependencies import App, Reader
from stockpot import api
from stockpot.language.controls import control_specs

router = new_router("components")


@router.get("/components")
async def list_components(app: App, _who: Reader) -> api.Components:
    specs = [*control_specs(), *(await app.library.catalogue()).values()]
    return api.Components.model_validate({"components": sorted(specs, key=lambda spec: spec.name)})
