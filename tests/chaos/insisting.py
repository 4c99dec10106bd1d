"""Requests as a careful client makes them: again and again, until the gateway has answered."""

import httpx


def insist(moments, client, method, url, **request):
    """Gives the first reply that is no 5xx or 429, and the number of tries."""
    tries = 0
    while True:
        tries += 1
        try:
            reply = client.request(method, url, timeout=20, **request)
            if not reply.is_server_error and reply.status_code != 429:
                return reply, tries
        except httpx.TransportError:
            pass
        moments.sleep(min(0.2 * tries, 1))
