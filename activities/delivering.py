"""One attempt at an outgoing webhook, signed as Standard Webhooks specifies."""

import asyncio
from datetime import UTC, datetime

from standardwebhooks.webhooks import Webhook
from temporalio import activity

from stockpot.egress import web
from stockpot.egress.targets import Target
from stockpot.egress_policy import EgressDenied
from stockpot.errors import StockpotError
from stockpot.process.services import Services
from stockpot.secrets.sealing import masked_json
from stockpot.store import deliveries
from stockpot.wire import protocol

_TIMEOUT = 20


class Delivering:
    def __init__(self, services: Services) -> None:
        self._services = services

    @activity.defn(name=protocol.DELIVER)
    async def deliver(self, request: protocol.Deliver) -> str:
        """Gives the delivery's state."""
        store = self._services.store
        delivery, error, last = await store.read(deliveries.get, None, request.id), None, request.last
        if delivery.state != "pending":  # two processes each started a workflow for it
            return str(delivery.state)
        body = masked_json(delivery.body.encode()).decode()
        try:
            await post_signed(self._services, delivery.tenant, delivery.url, delivery.id, body)
        except StockpotError as failure:
            error, last = failure.message, last or isinstance(failure, EgressDenied)
        return await store.write(deliveries.note_attempt, request.id, delivery.round, error, last=last)


async def post_signed(services: Services, tenant: str, url: str, id: str, body: str) -> None:
    now, sender = datetime.now(UTC), services.egress.sender
    signer = Webhook(await services.vault.signing_secret(tenant))
    headers: dict[str, object] = {
        "content-type": "application/json",
        "webhook-id": id,
        "webhook-timestamp": str(int(now.timestamp())),
        "webhook-signature": signer.sign(id, now, body),
    }
    request = web.request("POST", Target.parse(url), web.header_values(headers), body.encode())
    try:
        async with asyncio.timeout(_TIMEOUT), web.exchange(sender, request, follow=False) as response:
            if not response.is_success:
                raise await web.status_error(response)
    except TimeoutError:
        raise StockpotError(f"There was no answer within {_TIMEOUT} s.") from None
