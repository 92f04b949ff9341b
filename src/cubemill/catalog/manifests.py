"""Cubes' manifests, and the files that they use.

A cube's revision rises with every manifest, and its version only when its rows change. A file is in use from
the revision that added it until the one that dropped it, and is kept while any manifest in between remains.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime

import sqlalchemy as sa
from sqlalchemy.orm import Mapped, Session, mapped_column

from cubemill.catalog.models import UNFINISHED, Base, CubeRow, JobRow, Purpose, new_id
from cubemill.catalog.snapshots import chunks

AT_ONCE = 500


class ManifestRow(Base):
    __tablename__ = "manifests"
    __table_args__ = (sa.UniqueConstraint("cube_id", "revision"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    cube_id: Mapped[str]
    """The cube may have been deleted."""
    revision: Mapped[int]
    job_id: Mapped[str] = mapped_column(index=True)
    """Of the job that made the version. It pins the tables' batches."""
    record: Mapped[str] = mapped_column(deferred=True)
    expires_at: Mapped[datetime | None] = mapped_column(index=True)
    """Null while it is the cube's current one."""


class CubeFileRow(Base):
    __tablename__ = "cube_files"

    key: Mapped[str] = mapped_column(primary_key=True)
    cube_id: Mapped[str]
    job_id: Mapped[str] = mapped_column(index=True)
    """Of the job that wrote it, which may have left the history since."""
    bytes: Mapped[int]
    added_in: Mapped[int]
    removed_in: Mapped[int | None] = mapped_column(index=True)


_RECORD = sa.select(ManifestRow.record).where(ManifestRow.id == sa.bindparam("id"))
_IS_EXPIRED = (
    ManifestRow.expires_at < sa.bindparam("before"),
    ~sa.exists().where(JobRow.state.in_(UNFINISHED), JobRow.manifest_id == ManifestRow.id),
)
_EXPIRED = sa.select(ManifestRow.id).where(*_IS_EXPIRED).limit(AT_ONCE)
_IN_A_MANIFEST = sa.exists().where(
    ManifestRow.cube_id == CubeFileRow.cube_id,
    ManifestRow.revision >= CubeFileRow.added_in,
    ManifestRow.revision < CubeFileRow.removed_in,
)
# A version's own job needs no such rule, since its manifests last for as long as its result.
_IN_A_RESULT = sa.exists().where(
    JobRow.id == CubeFileRow.job_id, JobRow.purpose == Purpose.CUBOIDS, JobRow.result.is_not(None)
)
_UNUSED_FILES = (
    sa.select(CubeFileRow.key)
    .where(CubeFileRow.removed_in > 0, ~_IN_A_MANIFEST, ~_IN_A_RESULT)
    .limit(AT_ONCE)
)


def record(session: Session, id: str) -> str | None:
    return session.scalar(_RECORD, {"id": id})


def last_of_job(session: Session, job_id: str) -> ManifestRow | None:
    """The last revision of the version that a job made, unless it has been collected."""
    statement = sa.select(ManifestRow).where(ManifestRow.job_id == job_id)
    return session.scalar(statement.order_by(ManifestRow.revision.desc()).limit(1))


def kept_after(session: Session, cube_id: str, moment: datetime) -> Sequence[ManifestRow]:
    """A cube's replaced manifests that have not expired by then, oldest first."""
    statement = sa.select(ManifestRow).where(ManifestRow.cube_id == cube_id, ManifestRow.expires_at > moment)
    return session.scalars(statement.order_by(ManifestRow.revision)).all()


def retire(session: Session, cube: CubeRow, dropped_keys: Sequence[str], expires_at: datetime) -> int:
    """End the current manifest of a locked cube, and its use of some files. Returns the next revision."""
    if cube.manifest_id is None:
        return 1
    current = session.get_one(ManifestRow, cube.manifest_id)
    current.expires_at, cube.manifest_id = expires_at, None
    for some in chunks(dropped_keys):
        session.execute(
            sa.update(CubeFileRow).where(CubeFileRow.key.in_(some)).values(removed_in=current.revision + 1)
        )
    return current.revision + 1


def add(
    session: Session, cube: CubeRow, revision: int, record: str, job_id: str, files: Mapping[str, int]
) -> None:
    """Make a manifest current. `files` has the bytes of each file that it adds, which that job wrote."""
    assert cube.version_job_id is not None
    cube.manifest_id = new_id()
    session.add(
        ManifestRow(
            id=cube.manifest_id, cube_id=cube.id, revision=revision, job_id=cube.version_job_id, record=record
        )
    )
    session.add_all(
        CubeFileRow(key=key, cube_id=cube.id, job_id=job_id, bytes=size, added_in=revision)
        for key, size in files.items()
    )


def keep(session: Session, job_id: str, until: datetime) -> None:
    """Put off the expiry of the manifests of a version that is being read."""
    replaced = (ManifestRow.job_id == job_id, ManifestRow.expires_at < until)
    session.execute(sa.update(ManifestRow).where(*replaced).values(expires_at=until))


def expired(session: Session, before: datetime) -> Sequence[str]:
    return session.scalars(_EXPIRED, {"before": before}).all()


def delete_expired(session: Session, ids: Sequence[str], before: datetime) -> None:
    session.execute(sa.delete(ManifestRow).where(ManifestRow.id.in_(ids), *_IS_EXPIRED), {"before": before})


def unused_files(session: Session) -> Sequence[str]:
    """The keys of the files that no manifest uses, and that no job serves as its result."""
    return session.scalars(_UNUSED_FILES).all()


def delete_files(session: Session, keys: Sequence[str]) -> None:
    session.execute(sa.delete(CubeFileRow).where(CubeFileRow.key.in_(keys)))


def files_among(session: Session, keys: Sequence[str]) -> set[str]:
    """Those of the keys that name a file of some cube."""
    return set(session.scalars(sa.select(CubeFileRow.key).where(CubeFileRow.key.in_(keys))))


def files_written_by(session: Session, job_id: str) -> set[str]:
    return set(session.scalars(sa.select(CubeFileRow.key).where(CubeFileRow.job_id == job_id)))
