"""Changes to an index, as differences that can be applied to a later revision than they were made from."""

from cubemill.engine.metadata.index import CubeIndex, IndexEdit, KeyDictionary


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
            sizes=edit.sizes.get(key, dictionary.sizes),
            runs=(
                *(run for run in dictionary.runs if (key, run) not in replaced_runs),
                *edit.runs.get(key, ()),
            ),
        )
        for key, dictionary in index.dictionaries.items()
    }
    segments = [*(segment for key, segment in current.items() if key not in replaced), *edit.segments]
    return index.model_copy(update={"segments": tuple(segments), "dictionaries": dictionaries})
