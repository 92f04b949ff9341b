"""The server's side of SCRAM-SHA-256 (RFC 5802), by which a client proves a password without sending it."""

import binascii
import hashlib
import hmac
import re
import secrets
from base64 import b64decode, b64encode

from cubemill.app.postgres.errors import FatalError
from cubemill.app.postgres.protocol.frontend import PROTOCOL_VIOLATION
from cubemill.catalog.scram_verifiers import ITERATIONS, Verifier

MECHANISM = "SCRAM-SHA-256"

# "y" is a client that could bind to a TLS channel. libpq leaves the user's name empty.
_CLIENT_FIRST = re.compile(rb"(?P<header>[ny],,)(?P<bare>n=[^,]*,r=(?P<nonce>[!-+\--~]+)(?:,.*)?)")
_CLIENT_FINAL = re.compile(rb"(?P<bare>c=(?P<header>[^,]+),r=(?P<nonce>[^,]+)(?:,.*)?),p=(?P<proof>[^,]{44})")


class Challenge:
    """The reply to a client's first message."""

    def __init__(self, client_first: bytes, salt: bytes) -> None:
        if not (first := _CLIENT_FIRST.fullmatch(client_first)):
            raise _malformed()
        self._first = first
        self._nonce = first["nonce"] + b64encode(secrets.token_bytes(18))
        self.message = b"r=%s,s=%s,i=%d" % (self._nonce, b64encode(salt), ITERATIONS)

    def read_proof(self, client_final: bytes) -> "Proof":
        final = _CLIENT_FINAL.fullmatch(client_final)
        if not final or final["nonce"] != self._nonce or final["header"] != b64encode(self._first["header"]):
            raise _malformed()
        try:
            proof = b64decode(final["proof"], validate=True)
        except binascii.Error:
            raise _malformed() from None
        if len(proof) != hashlib.sha256().digest_size:
            raise _malformed()
        return Proof(proof, b",".join([self._first["bare"], self.message, final["bare"]]))


class Proof:
    def __init__(self, proof: bytes, transcript: bytes) -> None:
        self._proof, self._transcript = proof, transcript

    def matches(self, verifier: Verifier) -> bool:
        signature = hmac.digest(verifier.stored_key, self._transcript, "sha256")
        client_key = (int.from_bytes(signature) ^ int.from_bytes(self._proof)).to_bytes(len(signature))
        return hmac.compare_digest(hashlib.sha256(client_key).digest(), verifier.stored_key)

    def reply(self, verifier: Verifier) -> bytes:
        """The server's own proof that it knows the verifier."""
        return b"v=" + b64encode(hmac.digest(verifier.server_key, self._transcript, "sha256"))


def _malformed() -> FatalError:
    return FatalError(PROTOCOL_VIOLATION, "The SCRAM message is malformed.")
