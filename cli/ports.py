import errno
import random
import socket
from contextlib import suppress

from stockpot.errors import BadValue

LOOPBACK = "127.0.0.1"


def listen(port: int, flag: str, host: str = LOOPBACK) -> socket.socket:
    """A listening socket. Port 0 is any free one."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, OverflowError) as error:
        in_use = isinstance(error, OSError) and error.errno == errno.EADDRINUSE
        reason = "is already in use. Stop what is using it, or" if in_use else f"cannot be used ({error}). To go on,"
        raise BadValue(f"Port {port} on {host} {reason} choose another with {flag}.", code="port_taken") from None
    # asyncio sets this only on sockets that it made itself; without it, each reply waits 40 ms for an ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def port_of(listener: socket.socket) -> int:
    return int(listener.getsockname()[1])


def free_port() -> int:
    """For another process to listen on. It is below the range from which the system hands ports out meanwhile."""
    while True:
        with suppress(BadValue), listen(random.randrange(10_000, 32_000), "") as listener:
            return port_of(listener)
