"""What a spec says beyond its SQL."""

from cubemill.engine.record import Record


class Semantics(Record):
    pass
