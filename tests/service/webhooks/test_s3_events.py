"""Events in the shapes that S3 and MinIO send, about objects on a real S3 server."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.buckets import Bucket
from tests.support.client import detail, ok
from tests.support.hooks import Sender


@pytest.fixture
def bucket(cluster):
    return Bucket(cluster)


def test_a_batch_follows_its_object_however_the_events_come(bucket):
    name = "day=1/a b+c%20é [1].csv"
    bucket.write(name, "x\n1\n")
    assert ok(bucket.notify(name))["state"] == "applied"
    assert bucket.sender.batches() == {bucket.folder + name: 1}
    assert ok(bucket.notify(name, version="2.3"))["state"] == "ignored"
    bucket.write(name, "x\n2\n")
    ok(bucket.notify(name, event="ObjectRemoved:Delete"))
    assert bucket.total() == 2
    bucket.store.delete([bucket.folder + name])
    assert ok(bucket.notify(name))["changes"][0]["action"] == "delete"
    assert ok(bucket.notify(name))["state"] == "ignored"
    assert bucket.sender.batches() == {}


def test_racing_events_leave_the_latest_object(bucket):
    with ThreadPoolExecutor(4) as threads:
        replies = []
        for value in range(1, 7):
            bucket.write("a.csv", f"x\n{value}\n")
            replies.append(threads.submit(bucket.notify, "a.csv"))
    assert all(reply.result().is_success for reply in replies)
    assert bucket.total() == 6


def test_an_object_deleted_while_it_is_loaded_leaves_no_batch(bucket, cluster):
    fetched = []

    def delete_as_the_batch_is_stored(method, path):
        if method == "GET" and path.endswith(bucket.folder + "a.csv"):
            fetched.append(path)
        # The server stores batches of other tables too, as when it compacts them.
        if fetched and method == "PUT" and "/batches/" in path:
            bucket.store.delete([bucket.folder + "a.csv"])
        return False

    bucket.write("a.csv", "x\n1\n")
    cluster.proxy.fail_for(when=delete_as_the_batch_is_stored)
    assert [each["action"] for each in ok(bucket.notify("a.csv"))["changes"]] == ["put", "delete"]
    assert bucket.sender.batches() == {}


def test_a_bucket_that_refuses_is_not_taken_for_a_deletion(bucket, cluster):
    bucket.write("a.csv", "x\n1\n")
    ok(bucket.notify("a.csv"))
    cluster.proxy.fail_for(status=403, when=lambda _, path: "/imports/" in path)
    assert "denies" in detail(bucket.notify("a.csv", event="s3:ObjectRemoved:Delete"), 503)
    assert bucket.total() == 1 and bucket.sender.log()[0]["state"] == "failed"


def test_what_is_filtered_out_is_acknowledged_and_not_loaded(bucket):
    for name, text in (("a.csv", "x\n1\n"), ("a.tmp", "x\n1\n"), ("empty.csv", "")):
        bucket.write(name, text)
    replies = [
        bucket.notify("a.tmp"),
        bucket.notify("empty.csv"),
        bucket.notify("a.csv", event="s3:ObjectAccessed:Head"),
        bucket.post({"Service": "Amazon S3", "Event": "s3:TestEvent", "Bucket": bucket.s3.bucket}),
    ]
    for filters in ({"prefix": "imports/elsewhere/"}, {"bucket": "another"}):
        bucket.sender = Sender(bucket.api, bucket.sender.table, **filters)
        replies.append(bucket.notify("a.csv"))
    assert [ok(reply)["state"] for reply in replies] == ["ignored"] * 6
    detail(bucket.api.get(f"/v1/tables/{bucket.sender.table}"), 404)
    assert bucket.api.head(bucket.sender.url).status_code == 200


def test_a_bad_object_is_named_and_does_not_keep_others_out(bucket):
    for name, text in (("a.csv", "x\n1\n"), ("bad.csv", "x\nseven\n"), ("c.csv", "x\n2\n")):
        bucket.write(name, text)
    assert "bad.csv" in detail(bucket.notify("a.csv", "bad.csv", "c.csv"), 422)
    assert bucket.total() == 3 and len(bucket.sender.log()[0]["changes"]) == 2
    assert "eventVersion" in detail(bucket.notify("a.csv", version="3.0"), 422)
    assert "empty step" in detail(bucket.notify("a//b.csv"), 422)


def test_an_object_outside_the_import_roots_is_refused(bucket):
    bucket.write("a.csv", "x\n1\n")
    ok(bucket.notify("a.csv"))
    assert "import root" in detail(bucket.notify("a.csv", bucket="another"), 403)
    assert "import root" in detail(bucket.notify("../../private.csv"), 403)
    assert "import root" in detail(bucket.notify("..\\private.csv", event="s3:ObjectRemoved:Delete"), 403)
    assert bucket.total() == 1
