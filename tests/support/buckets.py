"""A prefix on the cluster's S3 server, and a webhook that is told of its objects."""

import json
from urllib.parse import quote_plus

from cubemill.engine.storage.open import open_store
from tests.support.client import unique
from tests.support.hooks import Sender


class Bucket:
    def __init__(self, cluster):
        self.s3, self.api, self.folder = cluster.backing.s3, cluster.api, f"imports/{unique('f')}/"
        self.store = open_store(self.s3.url(), self.s3.access())
        self.sender = Sender(cluster.api, prefix=self.folder, suffix=".csv")

    def write(self, name, content):
        with self.store.create(self.folder + name, durable=True) as file:
            file.write(content.encode() if isinstance(content, str) else content)

    def objects(self):
        return {found.key for found in self.store.objects(self.folder)}

    def notify(self, *names, event="s3:ObjectCreated:Put", bucket=None, version="2.0"):
        places = [
            {"bucket": {"name": bucket or self.s3.bucket}, "object": {"key": quote_plus(self.folder + name)}}
            for name in names
        ]
        records = [{"eventVersion": version, "eventName": event, "s3": place} for place in places]
        return self.post({"EventName": event, "Key": names[0], "Records": records})

    def post(self, event):
        return self.sender.post(json.dumps(event), {"authorization": f"Bearer {self.sender.secret}"})

    def total(self):
        return self.api.query(f"SELECT sum(x) FROM {self.sender.table}")[0][0]
