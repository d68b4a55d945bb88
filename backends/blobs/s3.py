"""Blobs in S3: `s3://[KEY:SECRET@]bucket/prefix[?endpoint=URL&region=NAME]`."""

import os
import posixpath
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

import boto3
from boto3.exceptions import Boto3Error
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from urllib3.exceptions import HTTPError

from backends.blobs.store import BlobStore, checked_blob_name
from backends.errors import InputRefused, NotFound, Unavailable
from backends.jobs.time_limits import bulk_step
from backends.service_urls import parse_service_url

_REFUSALS = {
    "NoSuchKey": "It was deleted from the bucket since it was listed.",
    "AccessDenied": "These credentials may not read it.",
    "InvalidObjectState": "It is in an archive storage class. Restore it in S3 first.",
}


class _Bucket:
    def __init__(self, url: str, setting: str) -> None:
        """`setting` is the name by which error messages refer to the URL."""
        self._url = parts = parse_service_url(url, setting, ["s3"])
        query = parts.options
        if not query.get("endpoint", "https://").lower().startswith(("http://", "https://")):
            raise InputRefused(f"{setting} has an endpoint that does not begin with http:// or https://.")
        self._bucket = parts.address.lower()
        self._prefix = f"{parts.path.strip('/')}/".lstrip("/")
        self._options = {
            "endpoint_url": query.get("endpoint"),
            "region_name": query.get("region"),
            "aws_access_key_id": parts.username,
            "aws_secret_access_key": parts.password,
            # A silent server must be reported as an outage well before a job's time limit blames the file.
            "config": Config(
                connect_timeout=5,
                read_timeout=20,
                retries={"mode": "standard", "max_attempts": 2},
                max_pool_connections=64,
            ),
        }
        self._clients: dict[int, Any] = {}

    @property
    def _client(self) -> Any:
        # A forked child must not share its parent's connections.
        if (pid := os.getpid()) not in self._clients:
            self._clients[pid] = boto3.Session().client("s3", **self._options)
        return self._clients[pid]

    def _unavailable(self, error: Exception) -> Unavailable:
        return Unavailable(f"The S3 bucket {self._url} cannot be used: {self._url.explain(error)}")


class S3Store(_Bucket, BlobStore):
    """A blob store under a prefix of an S3 bucket."""

    def __init__(self, url: str) -> None:
        super().__init__(url, "COPYHOUND_BLOB_URL")

    def put(self, name: str, data: bytes, durable: bool = True) -> None:
        with self._object(name) as where:
            self._client.put_object(**where, Body=data)

    def get(self, name: str) -> bytes:
        with self._object(name) as where:
            return bytes(self._client.get_object(**where)["Body"].read())

    def put_file(self, name: str, path: Path) -> None:
        with bulk_step(), self._object(name) as where:
            self._client.upload_file(**where, Filename=str(path))

    def get_file(self, name: str, path: Path) -> None:
        with bulk_step(), self._object(name) as where:
            self._client.download_file(**where, Filename=str(path))

    def exists(self, name: str) -> bool:
        try:
            with self._object(name) as where:
                self._client.head_object(**where)
        except NotFound:
            return False
        return True

    def delete(self, name: str) -> None:
        with self._object(name) as where:
            self._client.delete_object(**where)

    def names(self, prefix: str = "") -> Iterator[str]:
        with self._translate_errors(prefix):
            pages = self._client.get_paginator("list_objects_v2")
            for page in pages.paginate(Bucket=self._bucket, Prefix=self._prefix + prefix):
                yield from (item["Key"].removeprefix(self._prefix) for item in page.get("Contents", ()))

    def folders(self, prefix: str) -> set[str]:
        with self._translate_errors(prefix):
            pages = self._client.get_paginator("list_objects_v2")
            listed = pages.paginate(Bucket=self._bucket, Prefix=self._prefix + prefix, Delimiter="/")
            return {item["Prefix"].split("/")[-2] for page in listed for item in page.get("CommonPrefixes", ())}

    @contextmanager
    def _object(self, name: str) -> Iterator[dict[str, Any]]:
        with self._translate_errors(name):
            yield {"Bucket": self._bucket, "Key": self._prefix + checked_blob_name(name)}

    @contextmanager
    def _translate_errors(self, name: str) -> Iterator[None]:
        try:
            yield
        except (ClientError, BotoCoreError, Boto3Error) as error:
            if isinstance(error, ClientError) and error.response["Error"].get("Code") in ("NoSuchKey", "404"):
                raise NotFound(f"The blob store has no {name}.") from None
            raise self._unavailable(error) from None


class S3Source(_Bucket):
    """Read-only access to a user's own S3 objects: those under a prefix, or the one object that the URL names."""

    def __init__(self, url: str) -> None:
        super().__init__(url, "The S3 URL")
        self.prefix, self.named = self._prefix, self._prefix.rstrip("/")

    def __str__(self) -> str:
        return str(self._url)

    def location_of(self, key: str) -> str:
        return f"s3://{self._bucket}/{key}"

    def objects(self) -> Iterator[tuple[str, str]]:
        """Yield the key of each object that the URL names, with a stamp that changes when the object does.

        If the URL names one object, its possible sidecar files are included.
        """
        # If the URL names an object, its sidecars begin with its name less the ending.
        beside = [{"Prefix": posixpath.splitext(self.named)[0], "Delimiter": "/"}] if self.named else []
        try:
            for where in ({"Prefix": self.prefix}, *beside):
                pages = self._client.get_paginator("list_objects_v2").paginate(Bucket=self._bucket, **where)
                items = (item for page in pages for item in page.get("Contents", ()) if not item["Key"].endswith("/"))
                is_folder = False
                for item in items:
                    is_folder = True
                    yield item["Key"], f"{item.get('ETag')}:{item['Size']}:{item['LastModified'].timestamp()}"
                if is_folder:
                    return
        except (ClientError, BotoCoreError) as error:
            raise self._unavailable(error) from None

    @contextmanager
    def reading(self, key: str) -> Iterator[tuple[IO[bytes], int]]:
        """Open an object and yield its stream and size.

        Raises `InputRefused` if this object cannot be read, and `Unavailable` if the bucket cannot.
        """
        try:
            answer = self._client.get_object(Bucket=self._bucket, Key=key)
            with closing(answer["Body"]) as body:
                yield body, answer["ContentLength"]
        except (ClientError, BotoCoreError, HTTPError) as error:
            code = error.response["Error"].get("Code") if isinstance(error, ClientError) else None
            if code in _REFUSALS:
                raise InputRefused(_REFUSALS[code]) from None
            raise self._unavailable(error) from None
