"""One attempt at an outgoing webhook, signed as Standard Webhooks specifies."""

import asyncio
from datetime import UTC, datetime

from standardwebhooks.webhooks import Webhook
from temporalio import activity

from activities import web
from stockpot import protocol
from stockpot.egress_policy import EgressDenied
from stockpot.errors import StockpotError
from stockpot.services import Services
from stockpot.store import deliveries
from stockpot.store.sql import AnyRow

_TIMEOUT = 20


class Delivering:
    def __init__(self, services: Services) -> None:
        self._services = services

    @activity.defn(name=protocol.DELIVER)
    async def deliver(self, request: protocol.Deliver) -> str:
        """Gives the delivery's state."""
        store = self._services.store
        delivery, error, last = await store.read(deliveries.get, None, request.id), None, request.last
        try:
            await asyncio.wait_for(self._send(delivery), _TIMEOUT)
        except TimeoutError:
            error = f"There was no answer within {_TIMEOUT} s."
        except StockpotError as failure:
            error, last = failure.message, last or isinstance(failure, EgressDenied)
        return await store.write(deliveries.note_attempt, request.id, error, last=last)

    async def _send(self, delivery: AnyRow) -> None:
        now, client = datetime.now(UTC), self._services.egress.client()
        signer = Webhook(await self._services.vault.signing_secret(delivery.tenant))
        headers = {
            "content-type": "application/json",
            "webhook-id": delivery.id,
            "webhook-timestamp": str(int(now.timestamp())),
            "webhook-signature": signer.sign(delivery.id, now, delivery.body),
        }
        request = client.build_request("POST", web.parse_url(delivery.url), headers=headers, content=delivery.body)
        async with web.exchange(client, request, follow=False) as response:
            if not response.is_success:
                raise await web.status_error(response)
