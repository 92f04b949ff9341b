"""Why the service gives no answer: who asked, what the operator allows, or a job that failed."""

from cubemill.engine.errors import CubemillError, DataError


class Unauthenticated(CubemillError):
    """The sender has not proved who it is."""


class Forbidden(CubemillError):
    """The request names a place that the operator has not allowed."""


class JobFailed(DataError):
    """The answer needed a job over a cube's tables or index. Its error may quote any of their rows."""
