"""Requests that the service refuses because of who sent them, or of what the operator allows."""

from cubemill.engine.errors import CubemillError


class Unauthenticated(CubemillError):
    """The sender has not proved who it is."""


class Forbidden(CubemillError):
    """The request names a place that the operator has not allowed."""
