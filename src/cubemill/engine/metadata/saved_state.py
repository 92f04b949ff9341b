"""The saved state of a cube whose plan had format 1: partial aggregates that its refreshes started from.

Nothing writes or reads these files now. They are still listed, so that the results which name them open.
"""

from pydantic import ConfigDict

from cubemill.engine.metadata.shuffles import ShuffleFile
from cubemill.engine.record import Record


class StateFile(Record):
    model_config = ConfigDict(extra="ignore")

    file: ShuffleFile


class SavedState(Record):
    model_config = ConfigDict(extra="ignore")

    runs: tuple[StateFile, ...]

    @property
    def keys(self) -> set[str]:
        return {each.file.key for each in self.runs}
