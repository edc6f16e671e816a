"""TLS in front of a test's own server, as the embedded program is built without it."""

import asyncio
import ssl
import subprocess
import threading
from contextlib import contextmanager, suppress


@contextmanager
def tls_front(folder, server_port):
    """Gives a port on loopback, and the path of its self-signed certificate."""
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    async def copy(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                writer.write(data)
                await writer.drain()
        writer.close()

    async def relay(reader, writer):
        server_reader, server_writer = await asyncio.open_connection("127.0.0.1", server_port)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(copy(reader, server_writer), copy(server_reader, writer))

    with asyncio.Runner() as runner:
        front, done = runner.run(asyncio.start_server(relay, "127.0.0.1", 0, ssl=context)), asyncio.Event()
        thread = threading.Thread(target=runner.get_loop().run_until_complete, args=[done.wait()])
        thread.start()
        try:
            yield front.sockets[0].getsockname()[1], certificate
        finally:
            runner.get_loop().call_soon_threadsafe(done.set)
            thread.join()
            front.close()
