"""Read what a client sends before it signs in: a request for TLS, and its user and settings."""

import re
import ssl
from collections.abc import Mapping

from cubemill.app.postgres.errors import FatalError
from cubemill.app.postgres.protocol import backend, frontend
from cubemill.app.postgres.protocol.channel import Channel
from cubemill.app.postgres.protocol.frontend import CancelRequest, EncryptionRequest, Startup
from cubemill.app.settings import Settings
from cubemill.engine.errors import CubemillError

_EXTENSION = "_pq_."
_WORD = re.compile(r"(?:\\.|[^\s\\])+", re.DOTALL)


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.pg_tls_cert is None:
        if settings.pg_tls_key:
            raise CubemillError("CUBEMILL_PG_TLS_KEY is set, so CUBEMILL_PG_TLS_CERT must be too.")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.set_alpn_protocols(["postgresql"])
    try:
        # With no password given, OpenSSL would ask the terminal for that of an encrypted key.
        context.load_cert_chain(settings.pg_tls_cert, settings.pg_tls_key, password="")
    except OSError as error:
        raise CubemillError(
            "CUBEMILL_PG_TLS_CERT and CUBEMILL_PG_TLS_KEY must be the PEM files of a certificate and of its "
            f"unencrypted key: {error.strerror}."
        ) from None
    return context


async def read_startup(channel: Channel, tls: ssl.SSLContext | None) -> Startup | CancelRequest:
    asked: set[EncryptionRequest] = set()
    while isinstance(opening := frontend.parse_opening(await channel.receive_opening()), EncryptionRequest):
        if opening in asked or channel.is_encrypted:
            raise FatalError(frontend.PROTOCOL_VIOLATION, "The client asked for encryption twice.")
        asked.add(opening)
        if opening.is_tls and tls:
            await channel.start_tls(tls)
        else:
            channel.send(b"N")
            await channel.flush()
    # Most drivers send a cancel request in the clear, even for an encrypted session.
    if isinstance(opening, CancelRequest):
        return opening
    if tls and not channel.is_encrypted:
        raise FatalError("28000", "This server needs TLS.", hint="Connect with sslmode=verify-full.")
    extensions = [name for name in opening.parameters if name.startswith(_EXTENSION)]
    if opening.minor_version or extensions:
        channel.send(backend.negotiate_version(extensions))
    if not opening.parameters.get("user"):
        raise FatalError("28000", "The client named no user. Any name will do.")
    return opening


def asked_settings(parameters: Mapping[str, str]) -> dict[str, str]:
    """Those that the client names, and those in its `options`, such as `-c TimeZone=UTC`."""
    asked = {}
    words = (re.sub(r"(?s)\\(.)", r"\1", word) for word in _WORD.findall(parameters.get("options", "")))
    for word in words:
        name, equals, value = (next(words, "") if word == "-c" else word[2:]).partition("=")
        if not word.startswith(("-c", "--")) or not equals:
            raise FatalError("42601", f"The option {word!r} does not have the form -c NAME=VALUE.")
        asked[name.replace("-", "_")] = value
    for name, value in parameters.items():
        if name not in ("user", "database", "options") and not name.startswith(_EXTENSION):
            asked[name] = value
    return asked
