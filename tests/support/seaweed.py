"""A real S3 server on loopback: SeaweedFS."""

import json
import shutil
import subprocess
from contextlib import closing, contextmanager

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from cli.ports import LOOPBACK
from stockpot.apart.parent import die_with_parent
from tests.support.deployment import free_port
from tests.support.waiting import eventually

_BUCKET, _REGION = "stockpot", "us-east-1"
_KEY_ID, _SECRET = "key-for-tests", "secret-for-tests"


class Bucket:
    def __init__(self, endpoint):
        self.variables = {
            "STOCKPOT_BLOB_URL": f"s3://{_BUCKET}/blobs",
            "AWS_ENDPOINT": endpoint,
            "AWS_ALLOW_HTTP": "true",
            "AWS_REGION": _REGION,
            "AWS_ACCESS_KEY_ID": _KEY_ID,
            "AWS_SECRET_ACCESS_KEY": _SECRET,
        }
        self._client = boto3.client(
            "s3",
            endpoint_url=endpoint,
            region_name=_REGION,
            aws_access_key_id=_KEY_ID,
            aws_secret_access_key=_SECRET,
            config=Config(proxies={}, retries={"total_max_attempts": 1}),
        )

    def count(self):
        return sum(page["KeyCount"] for page in self._client.get_paginator("list_objects_v2").paginate(Bucket=_BUCKET))

    def takes_writes(self):
        """The first write makes the bucket."""
        try:
            self._client.put_object(Bucket=_BUCKET, Key="probe", Body=bytes(100_000))
            self._client.delete_object(Bucket=_BUCKET, Key="probe")
        except (BotoCoreError, ClientError):
            return False
        return True

    def close(self):
        self._client.close()


@contextmanager
def s3_bucket(folder):
    program = shutil.which("weed")
    if program is None:
        pytest.skip("`weed`, the program of SeaweedFS, is not on the PATH. `make partners` installs it.")
    data, port = folder / "seaweed", free_port()
    data.mkdir()
    identity = {"name": "tests", "credentials": [{"accessKey": _KEY_ID, "secretKey": _SECRET}], "actions": ["Admin"]}
    (data / "s3.json").write_text(json.dumps({"identities": [identity]}))
    with (folder / "seaweed.log").open("w") as log:
        command = [program, "-logtostderr", "server", *(f"-{name}={value}" for name, value in _options(data, port))]
        server = subprocess.Popen(command, cwd=data, stdout=log, stderr=log, preexec_fn=die_with_parent)
    try:
        with closing(Bucket(f"http://{LOOPBACK}:{port}")) as bucket:
            eventually(lambda: server.poll() is not None or bucket.takes_writes(), timeout=180)
            assert server.poll() is None, (folder / "seaweed.log").read_text()
            yield bucket
    finally:
        server.kill()
        server.wait()


def _options(data, port):
    options = {"dir": data, "ip": LOOPBACK, "ip.bind": LOOPBACK, "master.telemetry": "false"}
    options |= {"master.volumeSizeLimitMB": 1024, "volume.max": 32, "volume.minFreeSpace": "100MiB"}
    options |= {"s3": "true", "s3.config": data / "s3.json", "s3.port": port, "s3.port.grpc": free_port()}
    options |= {"s3.port.iceberg": 0, "s3.localSocket": "s3.sock", "filer.localSocket": "filer.sock"}
    options |= {
        f"{part}.{kind}": free_port() for part in ("master", "volume", "filer") for kind in ("port", "port.grpc")
    }
    return options.items()
