"""The command line.

Commands import what they need when they run: `--help` stays quick, and so does each worker process, which
imports this module again.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from cubemill.app.commands.demo_data import find_data
from cubemill.engine.errors import CubemillError
from cubemill.runtime.safe_text import redact
from cubemill.workers.transport.forking import fork_server
from cubemill.workers.transport.imports import lasting_imports
from cubemill.workers.transport.kernel_cache import ensure_kernel_cache

if TYPE_CHECKING:
    from cubemill.app.settings import Settings

cli = typer.Typer(
    help="Exact cubes, rollups and join-aggregations. Each setting's flag is also a CUBEMILL_* variable.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
keys = typer.Typer(
    help="Manage API keys, in the catalog of the home or of CUBEMILL_DATABASE_URL.", no_args_is_help=True
)
cli.add_typer(keys, name="keys")

Port = Annotated[int | None, Option(help="The port to listen on; 0 takes any free one.", show_default="8000")]
_PG_PORT_HELP = "The port of the Postgres endpoint, for SQL tools."
Home = Annotated[
    Path | None, Option(metavar="DIR", help="Holds the catalog and the store.", show_default=".cubemill")
]
Url = Annotated[str, Option(envvar="CUBEMILL_URL", help="The server. Its key goes in CUBEMILL_API_KEY.")]
LOCAL_URL = "http://127.0.0.1:8000"


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"cubemill {version('cubemill')}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@cli.command()
def serve(
    host: Annotated[str | None, Option(help="The address to listen on.", show_default="127.0.0.1")] = None,
    port: Port = None,
    home: Home = None,
    workers: Annotated[int | None, Option(help="Local worker processes.", show_default="one a core")] = None,
    import_from: Annotated[
        list[str] | None, Option(metavar="DIR_OR_URL", help="Let ?source= read from here. Repeatable.")
    ] = None,
    pg_port: Annotated[int | None, Option(help=_PG_PORT_HELP, show_default="off")] = None,
) -> None:
    """Serve the API, with local workers unless a broker is set."""
    settings = _start(
        host=host, port=port, home=home, workers=workers, import_from=import_from or None, pg_port=pg_port
    )
    with lasting_imports():
        from cubemill.app.commands.serve import serve

    with suppress(KeyboardInterrupt):
        serve(settings)


@cli.command()
def worker(
    concurrency: Annotated[
        int | None, Option(help="Tasks to run at once.", show_default="one a core")
    ] = None,
    name: Annotated[str | None, Option(help="Shown with its attempts.", show_default="the host's")] = None,
) -> None:
    """Run tasks for a cluster, as a Celery worker."""
    with lasting_imports():
        from cubemill.app.commands.worker import work
    from cubemill.app.settings import load_settings

    raise typer.Exit(work(load_settings(concurrency=concurrency, name=name)))


@cli.command()
def run(
    sql_or_file: Annotated[str, Argument(help="SQL, or a file that holds SQL or a JSON spec.")],
    table: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PATH",
            envvar="CUBEMILL_TABLE",
            help="A file or directory. A name given twice gets both.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="FILE", envvar="CUBEMILL_OUT", help="A .csv, .parquet, .arrow or .xlsx to write."),
    ] = None,
    read: Annotated[
        list[str] | None,
        Option(
            metavar="[TABLE.]OPTION=VALUE",
            envvar="CUBEMILL_READ",
            help="How to read the files, such as date_order=dmy. Repeatable.",
        ),
    ] = None,
) -> None:
    """Run one job with no server. Prints a table on a terminal, and CSV to a pipe."""
    settings = _start(broker_url="", database_url="", store_url="", log_level=_quiet("error"))
    with lasting_imports():
        from cubemill.app.commands.run import run

    run(settings, sql_or_file, table or [], out, read or [])


@cli.command()
def demo(
    port: Port = None,
    home: Home = None,
    pg_port: Annotated[int | None, Option(help=_PG_PORT_HELP, show_default="15432, if it is free")] = None,
) -> None:
    """Serve the API with the 2013 New York flights, and a cube of them, loaded."""
    data = find_data()
    settings = _start(port=port, home=home, pg_port=pg_port, log_level=_quiet("warning"))
    with lasting_imports():
        from cubemill.app.commands.demo import demo

    with suppress(KeyboardInterrupt):
        demo(settings, data)


@cli.command()
def send(
    webhook: Annotated[
        str,
        Argument(
            help="A file that holds the reply of POST /v1/webhooks; "
            "or the webhook's URL, with its secret in CUBEMILL_WEBHOOK_SECRET."
        ),
    ],
    file: Annotated[Path | None, Argument(help="Rows as a JSON array or JSON Lines; - for a pipe.")] = None,
    batch: Annotated[
        str | None,
        Option(envvar="CUBEMILL_BATCH", help="Its name.", show_default="the file's, less its suffix"),
    ] = None,
    source: Annotated[
        str | None, Option(envvar="CUBEMILL_SOURCE", help="Have the server read this, under an import root.")
    ] = None,
    delete: Annotated[bool, Option("--delete", envvar="CUBEMILL_DELETE", help="Delete the batch.")] = False,
    id: Annotated[
        str | None,
        Option(envvar="CUBEMILL_ID", help="The webhook-id. A repeat does nothing.", show_default="new"),
    ] = None,
    append: Annotated[
        bool,
        Option(
            "--append", envvar="CUBEMILL_APPEND", help="Add the id to the name, so as to replace no batch."
        ),
    ] = False,
) -> None:
    """Put or delete a batch through a webhook, with a signed event."""
    from cubemill.app.commands.send import send

    send(webhook, file, batch, source, delete, id, append)


@cli.command()
def check(
    home: Home = None,
    repair: Annotated[
        bool,
        Option("--repair", envvar="CUBEMILL_REPAIR", help="Have damaged files rebuilt, if they are derived."),
    ] = False,
) -> None:
    """Verify every stored file of a home or a cluster. Fails if any is damaged or missing."""
    from cubemill.app.commands.check import check
    from cubemill.app.settings import load_settings

    raise typer.Exit(check(load_settings(home=home), repair=repair))


@cli.command()
def apply(
    path: Annotated[Path, Argument(help="A folder with tables/, cubes/ and views/, of YAML or JSON files.")],
    url: Url = LOCAL_URL,
    dry_run: Annotated[
        bool, Option("--dry-run", envvar="CUBEMILL_DRY_RUN", help="Check, and show the difference.")
    ] = False,
    prune: Annotated[
        bool, Option("--prune", envvar="CUBEMILL_PRUNE", help="Delete other cubes and views. Tables stay.")
    ] = False,
    wait: Annotated[
        bool, Option(envvar="CUBEMILL_WAIT", help="Wait for builds, and fail if one does.")
    ] = True,
) -> None:
    """Make a server's table settings, cubes and views match a folder."""
    from cubemill.app.commands.definitions import apply

    apply(path, url, dry_run=dry_run, prune=prune, wait=wait)


@cli.command()
def export(
    path: Annotated[Path, Argument(help="The folder to write, for `cubemill apply`.")],
    url: Url = LOCAL_URL,
    format: Annotated[
        str, Option(metavar="yaml|json", envvar="CUBEMILL_FORMAT", help="Of new files.")
    ] = "yaml",
    declare_columns: Annotated[
        bool,
        Option(
            "--declare-columns",
            envvar="CUBEMILL_DECLARE_COLUMNS",
            help="So that it applies to an empty server.",
        ),
    ] = False,
    prune: Annotated[
        bool, Option("--prune", envvar="CUBEMILL_PRUNE", help="Delete the files of what the server lacks.")
    ] = False,
) -> None:
    """Write a server's table settings, cubes and views to a folder."""
    from cubemill.app.commands.definitions import export

    export(path, url, format, declare_columns=declare_columns, prune=prune)


@keys.command("create")
def create_key(
    name: Annotated[str, Argument(help="Who or what will hold it.")],
    role: Annotated[str, Option(metavar="read|write|admin", envvar="CUBEMILL_ROLE", help="What it allows.")],
    scope: Annotated[
        str | None, Option(metavar="JSON", help='Limit a read key: {"cubes": [...], "where": {...}}.')
    ] = None,
    home: Home = None,
) -> None:
    """Make a key and print it, once. From then on the server asks for a key."""
    from cubemill.app.commands.keys import create
    from cubemill.app.settings import load_settings

    create(load_settings(home=home), name, role, scope)


@keys.command("list")
def list_keys(home: Home = None) -> None:
    """List the keys, without their secrets."""
    from cubemill.app.commands.keys import show
    from cubemill.app.settings import load_settings

    show(load_settings(home=home))


@keys.command("revoke")
def revoke_key(id: Annotated[str, Argument(help="As `keys list` shows it.")], home: Home = None) -> None:
    """Revoke a key. Running servers refuse it within a second."""
    from cubemill.app.commands.keys import revoke
    from cubemill.app.settings import load_settings

    revoke(load_settings(home=home), id)


def main() -> None:
    if sys.platform == "win32":
        sys.exit("Error: Cubemill does not run on Windows itself. Install and run it in WSL.")
    # SIGTERM gets the same orderly exit as Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        ensure_kernel_cache()
        cli()
    except (CubemillError, OSError) as error:
        sys.exit(f"Error: {redact(str(error))}")


def _start(**flags: object) -> "Settings":
    """Read the settings, and let any local workers load while this process does."""
    with lasting_imports():
        from cubemill.app.settings import load_settings

    settings = load_settings(**flags)
    if not settings.broker:
        fork_server()
    return settings


def _quiet(level: str) -> str:
    """A command that prints an answer logs less, unless it is asked not to."""
    return os.environ.get("CUBEMILL_LOG_LEVEL") or level
