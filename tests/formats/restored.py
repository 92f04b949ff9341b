"""A deployment that starts on a stored home."""

import json
import shutil
import tarfile

import sqlalchemy as sa
from alembic import command
from alembic.config import Config

from tests.formats.storing import HOMES
from tests.support.client import ok
from tests.support.deployment import Deployment
from tests.support.hooks import Sender


def unpack(name, folder):
    with tarfile.open(HOMES / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")


class Restored(Deployment):
    """A cluster gets a copy of the home's catalog in Postgres, and of its store in S3."""

    def __init__(self, name, folder, backing=None, **settings):
        super().__init__(folder, backing, **settings)
        self.unpacked = folder / ("unpacked" if backing else "home")
        unpack(name, self.unpacked)
        if (sources := self.unpacked / "imports").exists():
            shutil.copytree(sources, self.imports, dirs_exist_ok=True)
        path = self.unpacked / "handed-out.json"
        self.handed_out = json.loads(path.read_text()) if path.exists() else {}

    def before_start(self):
        if self.backing:
            _copy_catalog(self.unpacked / "catalog.sqlite", self.settings["CUBEMILL_DATABASE_URL"])
            _copy_store(self.unpacked / "store", self.store)


def _copy_catalog(path, url):
    """The copy has the home's revision of the schema, so that the servers migrate it as they start."""
    sqlite = sa.create_engine(f"sqlite:///{path}", poolclass=sa.NullPool)
    postgres = sa.create_engine(sa.make_url(url).set(drivername="postgresql+psycopg"), poolclass=sa.NullPool)
    with sqlite.connect() as source, postgres.begin() as target:
        config = Config(attributes={"connection": target})
        config.set_main_option("script_location", "cubemill:migrations")
        command.upgrade(config, source.scalar(sa.text("SELECT version_num FROM alembic_version")))
        schema = sa.MetaData()
        schema.reflect(target, only=lambda name, _: name != "alembic_version")
        for table in schema.sorted_tables:
            if rows := source.execute(table.select()).mappings().all():
                target.execute(table.insert(), rows)


def _copy_store(folder, store):
    for path in folder.rglob("*"):
        if path.is_file():
            with store.create(path.relative_to(folder).as_posix(), durable=False) as sink:
                sink.write(path.read_bytes())


class StoredSender(Sender):
    def __init__(self, api, secret):
        (webhook,) = ok(api.get("/v1/webhooks"))["items"]
        self.api, self.secret, self.url, self.table = api, secret, webhook["url"], webhook["table"]
