"""TLS in front of a plain gRPC server, on loopback. It notes who connected and which headers they sent."""

import asyncio
import ssl
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import hpack
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

SERVER_NAME = "temporal.test"
_PREFACE_BYTES, _FRAME_HEAD_BYTES, _HEADERS_FRAME = 24, 9, 1


def make_certificates(folder):
    """`ca`, and signed by it `server` and `client`: each a .pem and a .key in the folder."""
    keys = {role: ec.generate_private_key(ec.SECP256R1()) for role in ("ca", "server", "client")}
    now, pem = datetime.now(UTC), serialization.Encoding.PEM
    for role, key in keys.items():
        issuer, subject = (x509.Name.from_rfc4514_string(f"CN={name}") for name in ("ca", role))
        certificate = (
            x509.CertificateBuilder(issuer, subject, key.public_key(), x509.random_serial_number())
            .not_valid_before(now - timedelta(days=1))
            .not_valid_after(now + timedelta(days=1))
            .add_extension(x509.BasicConstraints(ca=role == "ca", path_length=None), critical=True)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(SERVER_NAME)]), critical=False)
            .sign(keys["ca"], hashes.SHA256())
        )
        (folder / f"{role}.pem").write_bytes(certificate.public_bytes(pem))
        private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        (folder / f"{role}.key").write_bytes(private)


class TlsProxy:
    def __init__(self, folder, upstream):
        self.calls, self.clients = [], set()
        self._upstream = upstream.split(":")
        self._context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "ca.pem")
        self._context.load_cert_chain(folder / "server.pem", folder / "server.key")
        self._context.verify_mode = ssl.CERT_REQUIRED
        self._context.set_alpn_protocols(["h2"])

    @contextmanager
    def running(self):
        runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        loop, stop = runner.get_loop(), asyncio.Event()
        server = loop.run_until_complete(asyncio.start_server(self._relay, "127.0.0.1", 0, ssl=self._context))
        self.address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"

        def serve():
            with runner:
                runner.run(stop.wait())
                server.close()

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield self
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join()

    async def _relay(self, from_client, to_client):
        self.clients.add(to_client.get_extra_info("peercert")["subject"][0][0][1])
        from_server, to_server = await asyncio.open_connection(*self._upstream)

        async def replies():
            while chunk := await from_server.read(65_536):
                to_client.write(chunk)

        replying, decoder = asyncio.create_task(replies()), hpack.Decoder()
        with suppress(asyncio.IncompleteReadError, asyncio.CancelledError, OSError):
            to_server.write(await from_client.readexactly(_PREFACE_BYTES))
            while head := await from_client.readexactly(_FRAME_HEAD_BYTES):
                body = await from_client.readexactly(int.from_bytes(head[:3]))
                if head[3] == _HEADERS_FRAME:
                    self.calls.append(dict(decoder.decode(body)))
                to_server.write(head + body)
        replying.cancel()
        to_server.close()
        to_client.close()
