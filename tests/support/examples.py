"""How many examples a property test draws, and from which seed."""

import os
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis.database import DirectoryBasedExampleDatabase

SOAK_FACTOR = int(os.environ.get("SOAK_FACTOR") or 0)
"""Set by `make soak`. Without it, every run draws the same examples."""
_FAILURES = Path(__file__).parents[2] / ".hypothesis/examples"


def examples(count, shrink=True):
    """Hypothesis's settings for a test that draws `count` examples.

    A soak draws SOAK_FACTOR times as many from a fresh seed. It shrinks every failure and saves it, and the
    next soak tries the saved ones first.
    """
    phases = [Phase.explicit, Phase.reuse, Phase.generate, Phase.target]
    return settings(
        max_examples=count * (SOAK_FACTOR or 1),
        derandomize=not SOAK_FACTOR,
        database=DirectoryBasedExampleDatabase(_FAILURES) if SOAK_FACTOR else None,
        phases=[*phases, Phase.shrink] if shrink or SOAK_FACTOR else phases,
        print_blob=True,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
