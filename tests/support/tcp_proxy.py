"""A TCP proxy on loopback. It is a process of its own, so a signal can silence or reset all that goes through it."""

import socket
import subprocess
import sys
import threading
from contextlib import suppress

LOOPBACK = "127.0.0.1"
READY = "Relaying"


def start_proxy(port, upstream, log):
    """`upstream` is a port on loopback, or the path of a Unix socket."""
    from stockpot.apart.parent import die_with_parent  # the proxy itself runs without installed packages

    with log.open("w") as output:
        command = [sys.executable, "-I", "-S", __file__, str(port), str(upstream)]
        process = subprocess.Popen(command, stdout=output, stderr=output, preexec_fn=die_with_parent)
    process.log = log
    return process


def _serve(port, upstream):
    with socket.create_server((LOOPBACK, port), backlog=128) as listener:
        print(READY, flush=True)
        while True:
            threading.Thread(target=_relay, args=(listener.accept()[0], upstream), daemon=True).start()


def _relay(client, upstream):
    is_port = upstream.isdigit()
    with client, socket.socket(socket.AF_INET if is_port else socket.AF_UNIX) as server, suppress(OSError):
        server.connect((LOOPBACK, int(upstream)) if is_port else upstream)
        for end in (client, server) if is_port else (client,):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        replies = threading.Thread(target=_copy, args=(server, client), daemon=True)
        replies.start()
        _copy(client, server)
        replies.join()


def _copy(source, sink):
    with suppress(OSError):
        while chunk := source.recv(65_536):
            sink.sendall(chunk)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


if __name__ == "__main__":
    _serve(int(sys.argv[1]), sys.argv[2])
