"""The `AWS_*` variables, which fill in what the S3 settings leave open and never overrule them."""

import os

TOKEN_VARIABLES = ("AWS_SESSION_TOKEN", "AWS_TOKEN")
_TEMPORARY_KEY = "ASIA"


def region() -> str | None:
    return _first("AWS_REGION", "AWS_DEFAULT_REGION")


def endpoint() -> str | None:
    return _first("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")


def session_token(access_key_id: str) -> str | None:
    """The environment's token, if it is this key's. With any other key, S3 would refuse the request."""
    named = _first("AWS_ACCESS_KEY_ID")
    is_its_own = named == access_key_id if named else access_key_id.startswith(_TEMPORARY_KEY)
    return _first(*TOKEN_VARIABLES) if is_its_own else None


def has_token() -> bool:
    return any(name in os.environ for name in TOKEN_VARIABLES)


def remove_token() -> None:
    for name in TOKEN_VARIABLES:
        os.environ.pop(name, None)


def _first(*names: str) -> str | None:
    return next(filter(None, map(os.environ.get, names)), None)
