"""The database's clock, which every machine goes by, so that a lease means the same to all of them."""

import time
from datetime import UTC, datetime, timedelta

CHECK_SECONDS = 5.0


class Clock:
    """This machine's clock, corrected by readings of the database's. SQLite needs no correction."""

    def __init__(self) -> None:
        self.lead = timedelta()
        """How far the database's clock is ahead of this machine's."""
        self._checked_at = 0.0

    def now(self) -> datetime:
        return datetime.now(UTC) + self.lead

    def needs_reading(self) -> bool:
        """By the wall clock, so that a step in it is corrected at once."""
        return abs(time.time() - self._checked_at) >= CHECK_SECONDS

    def correct(self, asked_at: float, reading: float, answered_at: float) -> None:
        """Move only as far as the reading demands, so that a slow answer does not shake the clock."""
        least, most = reading - answered_at, reading - asked_at
        self.lead = timedelta(seconds=min(max(self.lead.total_seconds(), least), most))
        self._checked_at = answered_at


CLOCK = Clock()
