from gateway.bodies import new_router

router = new_router("connections")
