"""Describe and run one session's statements."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cubemill.app.gate.keyring import Caller
from cubemill.app.postgres.errors import PgError, ResultChanged
from cubemill.app.postgres.pg_types import TEXT, PgType
from cubemill.app.postgres.queries import Field, Parameter, SessionState
from cubemill.app.postgres.session import commands as c
from cubemill.app.postgres.session.portals import Portal, Portals, Prepared, Statements
from cubemill.app.postgres.session.results import Result
from cubemill.app.postgres.session.runner import PLAN_FIELDS, Runner
from cubemill.app.postgres.session.settings import ISOLATION, PARAMETERS, Settings, title_of
from cubemill.app.postgres.session.transaction import Transaction
from cubemill.app.postgres.values.parameters import decode

_ALL_SETTINGS = tuple(Field(name, TEXT) for name in ("name", "setting", "description"))


@dataclass(frozen=True)
class Identity:
    user: str
    database: str
    process_id: int
    caller: Caller


class Session:
    def __init__(
        self, identity: Identity, settings: Settings, runner: Runner, warn: Callable[[PgError], None]
    ) -> None:
        self.identity, self._runner, self._warn = identity, runner, warn
        self.statements, self.portals = Statements(), Portals()
        self.transaction = Transaction(settings, self.portals)

    @property
    def time_zone(self) -> str:
        return self.transaction.settings.current["timezone"]

    def check_not_failed(self, command: c.Command | None) -> None:
        mends = isinstance(command, c.End) or (
            isinstance(command, c.Savepoint) and command.action == "ROLLBACK"
        )
        if self.transaction.status == b"E" and command and not mends:
            message = "current transaction is aborted, commands ignored until end of transaction block"
            raise PgError("25P02", message)

    async def prepare(
        self, command: c.Command | None, declared: Sequence[PgType | None], characters: int
    ) -> Prepared:
        """Find what a statement takes and gives, without running it."""
        self.check_not_failed(command)
        if isinstance(command, c.Select | c.Explain | c.Declare | c.CopyOut):
            query = command if isinstance(command, c.Select) else command.query
            description = await self._runner.describe(query, declared, self._state([]))
            fields = description.fields if query is command else self._fields_of(command)
            return Prepared(command, description.parameter_types, fields, characters)
        return Prepared(
            command, tuple(kind or TEXT for kind in declared), self._fields_of(command), characters
        )

    async def run(self, portal: Portal, *, is_alone: bool = True) -> str:
        """Give the command's tag. If it has rows, they are left in the portal.

        The statements of a message that has several are a transaction block, even without BEGIN.
        """
        self.check_not_failed(command := portal.command)
        in_block = self.transaction.status != b"I" or not is_alone
        portal.has_run = True
        match command:
            case c.Select():
                portal.open(await self._select(command, portal.parameters))
            case c.CopyOut():
                portal.open(await self._select(command.query, portal.parameters))
            case c.Explain():
                portal.open(await self._runner.explain(command.query, portal.parameters, self._state([])))
            case c.ExecutePrepared():
                portal.open(await self._execute(command))
            case c.Show():
                portal.open(self._show(command))
            case c.Fetch():
                return await self._fetch(command, portal)
            case c.Declare():
                return await self._declare(command, portal.parameters, in_block)
            case c.Prepare():
                return await self._prepare_by_name(command)
            case _:
                return self._change_state(command, in_block)
        return ""

    def _fields_of(self, command: c.Command | None) -> tuple[Field, ...] | None:
        match command:
            case c.Explain():
                return PLAN_FIELDS
            case c.Show(name):
                return _ALL_SETTINGS if name is None else (Field(title_of(name), TEXT),)
            case c.Fetch(only_moves=False):
                return self.portals.get(command.cursor).fields
            case c.ExecutePrepared(name):
                return self.statements.get(name).fields
        return None

    def _state(self, changes: list[tuple[str, str, bool]]) -> SessionState:
        """`set_config` only notes its `changes`, because a cancelled query's thread may go on calling it."""
        settings, identity = self.transaction.settings, self.identity

        def set_config(name: str, value: str, is_local: bool) -> str:
            changes.append((name, value, is_local))
            return settings.changed(name, value).value(name.lower())

        names = identity.user, identity.database, identity.process_id
        return SessionState(*names, identity.caller, settings.current, self.time_zone, set_config)

    async def _select(self, query: c.Select, parameters: Sequence[Parameter]) -> Result:
        changes: list[tuple[str, str, bool]] = []
        result = await self._runner.run(query, parameters, self._state(changes))
        try:
            for change in changes:
                self.transaction.settings = self.transaction.settings.changed(*change)
        except PgError:
            result.close()
            raise
        return result

    def _show(self, command: c.Show) -> Result:
        settings, fields = self.transaction.settings, self._fields_of(command) or ()
        if command.name is not None:
            return Result.of_texts(fields, [settings.value(command.name)])
        rows = [(each.name, settings.value(name), each.description) for name, each in PARAMETERS.items()]
        return Result.of_texts(fields, *zip(*rows, strict=True))

    async def _declare(self, command: c.Declare, parameters: Sequence[Parameter], in_block: bool) -> str:
        if not (in_block or command.is_held):
            raise _needs_block("DECLARE CURSOR")
        cursor = Portal(command.query, is_held=command.is_held)
        self.portals.add(command.cursor, cursor)
        cursor.open(result := await self._select(command.query, parameters))
        cursor.fields, cursor.binary = result.fields, (command.is_binary,) * len(result.fields)
        return "DECLARE CURSOR"

    async def _fetch(self, command: c.Fetch, portal: Portal) -> str:
        cursor = self.portals.get(command.cursor)
        if not cursor.has_run and isinstance(cursor.command, c.Select):
            await self.run(cursor)
        if cursor.result is None:
            raise PgError("55000", f'portal "{command.cursor}" cannot be run')
        rows = cursor.move(command.direction, command.count)
        if command.only_moves:
            return f"MOVE {len(rows)}"
        portal.open(cursor.result, rows)
        portal.binary = portal.binary or cursor.binary
        return ""

    async def _prepare_by_name(self, command: c.Prepare) -> str:
        declared: list[PgType | None] = []
        if command.type_names:
            nulls = c.Select("SELECT " + ", ".join(f"CAST(NULL AS {name})" for name in command.type_names))
            declared = [
                each.type for each in (await self._runner.describe(nulls, (), self._state([]))).fields
            ]
        query = c.Select(command.query.sql)
        prepared = await self.prepare(command.query, declared, len(query.sql))
        # The message to which its offset refers will be gone by the time it runs.
        self.statements.add(
            command.name, Prepared(query, prepared.parameter_types, prepared.fields, len(query.sql))
        )
        return "PREPARE"

    async def _execute(self, command: c.ExecutePrepared) -> Result:
        prepared = self.statements.get(command.name)
        if not isinstance(prepared.command, c.Select):
            raise PgError("0A000", "EXECUTE runs only queries.")
        if len(command.arguments) != len(prepared.parameter_types):
            raise PgError("42601", f'wrong number of parameters for prepared statement "{command.name}"')
        parameters = await self._evaluate(command.arguments, prepared.parameter_types)
        return await self._select(prepared.command, parameters)

    async def _evaluate(self, expressions: Sequence[str], types: Sequence[PgType]) -> list[Parameter]:
        if not expressions:
            return []
        casts = (
            f"CAST(({text}) AS pg_catalog.{kind.name})" for text, kind in zip(expressions, types, strict=True)
        )
        result = await self._select(c.Select("SELECT " + ", ".join(casts)), ())
        try:
            if result.count != 1:
                raise PgError("0A000", "A parameter of EXECUTE must be one value.")
            encoder = result.encoder(self.time_zone)
            texts = await self._runner.on_thread(lambda: encoder.first_row(result.read_some(range(1))))
        finally:
            result.close()
        return [decode(text, kind, is_binary=False) for text, kind in zip(texts, types, strict=True)]

    def _change_state(self, command: c.Command | None, in_block: bool) -> str:
        match command:
            case c.Set():
                self._set(command, in_block)
                return command.tag
            case c.Begin():
                self._begin(command)
                return command.tag
            case c.End():
                return self._end(command)
            case c.Savepoint(action, name):
                transaction = self.transaction
                if transaction.status == b"I":
                    raise _needs_block(action)
                steps = {"SAVEPOINT": transaction.save, "RELEASE": transaction.release}
                steps.get(action, transaction.roll_back_to)(name)
                return action
            case c.CloseCursor(str(name)):
                self.portals.get(name)
                self.portals.close(name)
                return "CLOSE CURSOR"
            case c.CloseCursor():
                self.portals.close_all()
                return "CLOSE CURSOR ALL"
            case c.Deallocate(str(name)):
                self.statements.get(name)
                self.statements.close(name)
                return "DEALLOCATE"
            case c.Deallocate():
                self.statements.close_all()
                return "DEALLOCATE ALL"
            case c.DiscardAll():
                if in_block:
                    raise PgError("25001", "DISCARD ALL cannot run inside a transaction block")
                self.portals.close_all()
                self.statements.close_all()
                self.transaction.settings = self.transaction.settings.reset()
                return "DISCARD ALL"
            case c.NoEffect(tag):
                return tag
            case c.Write(verb):
                hint = "This endpoint only reads. Change tables and cubes through the HTTP API."
                raise PgError("25006", f"cannot execute {verb} in a read-only transaction", hint=hint)
        raise ValueError(command)

    def _set(self, command: c.Set, in_block: bool) -> None:
        settings = self.transaction.settings
        if command.name is None:
            self.transaction.settings = settings.reset()
            return
        if command.is_local and not in_block:
            self._warn(_needs_block("SET LOCAL"))
        self.transaction.settings = settings.changed(command.name, command.value, command.is_local)
        if command.name.endswith("transaction_isolation"):
            self._warn_of_isolation(command.value)

    def _begin(self, command: c.Begin) -> None:
        if self.transaction.status == b"T":
            self._warn(PgError("25001", "there is already a transaction in progress"))
        self._warn_of_isolation(command.isolation)
        self.transaction.begin()

    def _end(self, command: c.End) -> str:
        transaction = self.transaction
        if transaction.status == b"I":
            if command.chains:
                raise _needs_block("AND CHAIN")
            self._warn(PgError("25P01", "there is no transaction in progress"))
        commits = command.commits and transaction.status != b"E"
        if commits:
            transaction.commit()
        else:
            transaction.roll_back()
        if command.chains:
            transaction.begin()
        return "COMMIT" if commits else "ROLLBACK"

    def _warn_of_isolation(self, level: str | None) -> None:
        if level and level.lower() in ("repeatable read", "serializable"):
            message = f"The isolation level stays {ISOLATION}: each statement sees the data as it then is."
            self._warn(PgError("01000", message))


def check_unchanged(described: Sequence[Field] | None, found: Sequence[Field]) -> None:
    """A client reads a prepared statement's rows by the types that it was given, perhaps long ago."""
    if [(each.name, each.type) for each in described or ()] != [(each.name, each.type) for each in found]:
        raise ResultChanged


def _needs_block(what: str) -> PgError:
    return PgError("25P01", f"{what} can only be used in transaction blocks")
