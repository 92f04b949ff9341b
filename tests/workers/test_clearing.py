from cubemill.engine.storage.directory import DirectoryStore
from cubemill.runtime import keys


def test_the_objects_of_many_batches_are_deleted_together(tmp_path, monkeypatch):
    store, ids = DirectoryStore(tmp_path), [f"b{n}" for n in range(300)]
    for key in (keys.masks_key("b7"), keys.batch_key("b7-kept"), *map(keys.batch_key, ids)):
        with store.create(key, durable=False) as file:
            file.write(b"x")
    delete, sizes = store.delete, []
    monkeypatch.setattr(store, "delete", lambda doomed: (sizes.append(len(doomed)), delete(doomed)))
    keys.clear_batches(store, ids)
    assert sizes == [251, 50]
    assert [found.key for found in store.objects("batches/")] == [keys.batch_key("b7-kept")]
