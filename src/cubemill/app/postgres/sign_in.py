"""Find which API key a client holds. Its user name plays no part."""

from cubemill.app.gate.keyring import ANYONE, Caller, Keyring
from cubemill.app.postgres.errors import FatalError
from cubemill.app.postgres.protocol import backend, scram
from cubemill.app.postgres.protocol.channel import Channel
from cubemill.app.postgres.protocol.frontend import PROTOCOL_VIOLATION, Reader
from cubemill.app.postgres.session.runner import Runner
from cubemill.app.settings import Settings
from cubemill.catalog import api_keys, scram_verifiers
from cubemill.catalog.database import Catalog
from cubemill.catalog.scram_verifiers import Verifier


class SignIn:
    def __init__(self, catalog: Catalog, keyring: Keyring, settings: Settings, runner: Runner) -> None:
        self._catalog, self._keyring, self._runner = catalog, keyring, runner
        with catalog.write(durable=True) as session:
            self._salt = scram_verifiers.shared_salt(session)
        self._configured: dict[str, Verifier | None] = {}
        if settings.api_key and (caller := keyring.recall(key := settings.api_key.get_secret_value())):
            self._configured[caller.id] = scram_verifiers.derive(key, self._salt)

    async def identify(self, channel: Channel) -> Caller:
        if await self._keyring.is_open():
            return ANYONE
        verifiers = await self._runner.on_thread(self._verifiers)
        has_older_keys = None in verifiers.values()
        if has_older_keys and channel.is_encrypted:
            caller = await self._by_password(channel)
        else:
            caller = await self._by_scram(channel, verifiers)
        if caller is None:
            hint = "The password is an API key."
            if has_older_keys and not channel.is_encrypted:
                hint += " One that was made before this endpoint existed works only over TLS."
            raise FatalError("28P01", "password authentication failed", hint=hint)
        return caller

    async def check_still_valid(self, caller: Caller) -> None:
        if caller is ANYONE:
            if not await self._keyring.is_open():
                raise FatalError("28000", "The server now needs an API key. Connect again with one.")
        elif await self._keyring.holder_of_id(caller.id) is None:
            raise FatalError("28000", "The API key has been revoked.")

    def _verifiers(self) -> dict[str, Verifier | None]:
        """By the id of each live key. One that an earlier release made has none."""
        with self._catalog.read() as session:
            live = [row.id for row in api_keys.page(session) if not row.revoked_at]
            stored = scram_verifiers.by_key_id(session)
        return self._configured | {key_id: stored.get(key_id) for key_id in live}

    async def _by_password(self, channel: Channel) -> Caller | None:
        reply = await _ask(channel, backend.ASK_FOR_PASSWORD)
        return await self._keyring.holder_of_key(reply.string())

    async def _by_scram(self, channel: Channel, verifiers: dict[str, Verifier | None]) -> Caller | None:
        reply = await _ask(channel, backend.ask_for_sasl(scram.MECHANISM))
        if reply.string() != scram.MECHANISM:
            raise FatalError(PROTOCOL_VIOLATION, f"The only SASL mechanism is {scram.MECHANISM}.")
        challenge = scram.Challenge(reply.sized() or b"", self._salt)
        proof = challenge.read_proof((await _ask(channel, backend.sasl_continue(challenge.message))).rest())
        for key_id, verifier in verifiers.items():
            if verifier and proof.matches(verifier) and (caller := await self._keyring.holder_of_id(key_id)):
                channel.send(backend.sasl_final(proof.reply(verifier)))
                return caller
        return None


async def _ask(channel: Channel, question: bytes) -> Reader:
    channel.send(question)
    await channel.flush()
    kind, body = await channel.receive(signed_in=False)
    if kind != b"p":
        raise FatalError(PROTOCOL_VIOLATION, "The client must send its password first.")
    return Reader(body)
