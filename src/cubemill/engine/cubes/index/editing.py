"""Changes to an index, as differences that can be applied to a later revision than they were made from."""

from collections.abc import Sequence

from cubemill.engine.metadata.index import CubeIndex, DictionaryRun, IndexEdit, KeyDictionary


class StaleEdit(Exception):
    """A segment or a run that the edit replaces or masks is no longer as it was."""


def apply_edit(index: CubeIndex, edit: IndexEdit) -> CubeIndex:
    current = {segment.file.key: segment for segment in index.segments}
    runs = {(key, run) for key, dictionary in index.dictionaries.items() for run in dictionary.runs}
    replaced_runs = {(key, run) for key, own in edit.replaced_runs.items() for run in own}
    if any(current.get(each.file.key) != each for each in edit.replaced) or not replaced_runs <= runs:
        raise StaleEdit
    replaced = {segment.file.key for segment in edit.replaced}
    dictionaries = {
        key: KeyDictionary(
            sizes=tuple(
                size + edit.added_values.get(key, {}).get(at, 0) for at, size in enumerate(dictionary.sizes)
            ),
            runs=(
                *(run for run in dictionary.runs if (key, run) not in replaced_runs),
                *edit.runs.get(key, ()),
            ),
        )
        for key, dictionary in index.dictionaries.items()
    }
    segments = [*(segment for key, segment in current.items() if key not in replaced), *edit.segments]
    return index.model_copy(update={"segments": tuple(segments), "dictionaries": dictionaries})


def combine_edits(edits: Sequence[IndexEdit]) -> IndexEdit:
    """One edit in place of several, which must touch different segments, runs and partitions."""
    replaced_runs: dict[int, tuple[DictionaryRun, ...]] = {}
    runs: dict[int, tuple[DictionaryRun, ...]] = {}
    added_values: dict[int, dict[int, int]] = {}
    for edit in edits:
        replaced_runs |= {key: replaced_runs.get(key, ()) + own for key, own in edit.replaced_runs.items()}
        runs |= {key: runs.get(key, ()) + own for key, own in edit.runs.items()}
        added_values |= {key: added_values.get(key, {}) | own for key, own in edit.added_values.items()}
    return IndexEdit(
        replaced=tuple(segment for edit in edits for segment in edit.replaced),
        segments=tuple(segment for edit in edits for segment in edit.segments),
        replaced_runs=replaced_runs,
        runs=runs,
        added_values=added_values,
    )
