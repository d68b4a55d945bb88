"""S3 servers on loopback, each with one new bucket: moto, and the real server SeaweedFS."""

import json
import secrets
import shutil
import subprocess
import urllib.request
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from tests.support.stores import free_port
from tests.support.waiting import eventually


class S3Server:
    def __init__(self):
        self._port, self._bucket = free_port(), f"bucket-{secrets.token_hex(4)}"
        self._endpoint = f"http://127.0.0.1:{self._port}"
        self.url = f"s3://test:test@{self._bucket}/copyhound?endpoint={self._endpoint}&region=us-east-1"

    def start(self):
        """Blobs outlive a stop, as they would a real outage."""
        from moto.server import ThreadedMotoServer

        self._server = ThreadedMotoServer("127.0.0.1", self._port, verbose=False)
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server._server.server_close()

    def __enter__(self):
        self.start()
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        direct.open(urllib.request.Request(f"{self._endpoint}/{self._bucket}", method="PUT")).close()
        return self

    def __exit__(self, *_):
        self.stop()


@contextmanager
def seaweedfs(folder):
    """It checks signatures, which moto does not. Skips the test where `weed` is not installed."""
    import boto3
    from botocore.config import Config
    from botocore.exceptions import BotoCoreError, ClientError

    if not (program := shutil.which("weed")):
        pytest.skip("SeaweedFS is not installed")
    folder.mkdir()
    identity = {"name": "test", "credentials": [{"accessKey": "test", "secretKey": "secret"}], "actions": ["Admin"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = {
        f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")
    }
    options = ports | {"dir": folder, "ip": "127.0.0.1", "ip.bind": "127.0.0.1", "s3.config": folder / "s3.json"}
    options |= {"master.telemetry": "false", "s3.port.iceberg": 0, "master.volumeSizeLimitMB": 64, "volume.max": 20}
    command = [program, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    endpoint = f"http://127.0.0.1:{ports['s3.port']}"
    keys = {"aws_access_key_id": "test", "aws_secret_access_key": "secret", "region_name": "us-east-1"}
    client = boto3.client("s3", endpoint_url=endpoint, config=Config(retries={"max_attempts": 0}, proxies={}), **keys)

    def is_ready():
        assert server.poll() is None, (folder / "log").read_text()
        try:
            if not client.list_buckets()["Buckets"]:
                client.create_bucket(Bucket="bucket")
            return client.put_object(Bucket="bucket", Key="ready", Body=b"1")
        except (BotoCoreError, ClientError):
            return False

    with (folder / "log").open("w") as log, subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as server:
        try:
            eventually(is_ready)
            yield SimpleNamespace(url=f"s3://test:secret@bucket/copyhound?endpoint={endpoint}&region=us-east-1")
        finally:
            server.kill()
