import random
import string
import traceback
from urllib.parse import quote, unquote, urlsplit

import pytest
from kombu import Connection

from backends.blobs import open_blobs
from backends.connections import without_password
from backends.errors import CopyhoundError, InputRefused, Unavailable
from backends.jobs.broker import Broker, celery_settings
from backends.service_urls import parse_service_url
from backends.settings import Settings
from backends.startup import connect
from tests.support.s3 import S3Server
from tests.support.stores import Node, free_port

SCHEMES = ("redis", "rediss", "unix", "s3", "postgresql")
PASSWORDS = [f"Xq7z{middle}Wv9k" for middle in [*"/#?@%:;&+=[] \\ü", "/+a@b#c?d%", "%2F/", "%ff", "://"]]
PASSWORDS += ["6379/Xq7zWv9k", "/Xq7zWv9k@", "12#Xq7zWv9k"]


def parse(url):
    return parse_service_url(url, "THE_URL", SCHEMES)


def assert_hidden(shown):
    if isinstance(shown, BaseException):
        shown = "".join(traceback.format_exception(shown, limit=0))
    assert "xq7z" not in shown.lower()
    assert "wv9k" not in shown.lower()


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    node = Node(folder, "--unixsocket", folder / "socket")
    node.client.ping()  # This connection stays signed in when the password changes.
    yield node
    node.kill()


@pytest.mark.parametrize("password", PASSWORDS)
def test_redis_and_the_broker_take_a_password_pasted_or_encoded(tmp_path, node, password):
    node.client.config_set("requirepass", password)
    address = f"127.0.0.1:{node.port}"
    for written in (password, quote(password, safe="")):
        for url in (
            f"redis://:{written}@{address}",
            f"redis://default:{written}@{address}/1\n",
            f"redis://{address}/0?password={written}",
            f"unix://:{written}@{node.folder}/socket?db=1",
        ):
            settings = Settings(home=tmp_path, redis_url=url)
            with connect(settings, restoring=True) as backends:
                assert backends.redis.ping()
                assert backends.broker.length("download") == 0
            logged_by_celery = Connection(celery_settings(url)["broker_url"]).as_uri()
            assert_hidden(f"{settings!r} {without_password(url)} {logged_by_celery}")


@pytest.mark.parametrize("password", PASSWORDS)
def test_a_failure_names_the_setting_and_no_part_of_the_password(tmp_path, node, password):
    node.client.config_set("requirepass", "another")
    for rest in (f"@127.0.0.1:{node.port}", f"@127.0.0.1:{free_port()}", "@127.0.0.1:port", "@127.0.0.1:99999"):
        url = f"redis://:{password}-wrong{rest}"
        with (
            pytest.raises(CopyhoundError, match="COPYHOUND_REDIS_URL") as raised,
            connect(Settings(home=tmp_path, redis_url=url)),
        ):
            pass
        assert_hidden(raised.value)
        with pytest.raises(CopyhoundError, match="COPYHOUND_BROKER_URL") as raised:
            Broker(url).length("download")
        assert_hidden(raised.value)


def test_a_password_that_looks_encoded_is_named_as_the_cause(tmp_path, node):
    node.client.config_set("requirepass", "Xq7z%41Wv9k")
    settings = Settings(home=tmp_path, redis_url=f"redis://:Xq7z%41Wv9k@127.0.0.1:{node.port}")
    with pytest.raises(Unavailable, match="% as %25") as raised, connect(settings):
        pass
    assert_hidden(raised.value)


def test_an_unknown_option_is_named(tmp_path, node):
    settings = Settings(home=tmp_path, redis_url=f"{node.url}?colour=red")
    with pytest.raises(InputRefused, match=r"COPYHOUND_REDIS_URL.*colour"), connect(settings):
        pass


def test_sentinels_and_their_primary_take_pasted_passwords(tmp_path, node):
    of_primary, of_sentinel = "Xq7z/;?@#Wv9k", "Wv9k+/;&#@%Xq7z"
    node.client.config_set("requirepass", of_primary)
    (tmp_path / "sentinel.conf").write_text(
        f'requirepass "{of_sentinel}"\nsentinel monitor broker 127.0.0.1 {node.port} 1\n'
        f'sentinel auth-pass broker "{of_primary}"\n'
    )
    sentinel = Node(tmp_path, "--sentinel", config=tmp_path / "sentinel.conf")
    servers = ";".join(f"sentinel://:{of_primary}@127.0.0.1:{port}/0" for port in (free_port(), sentinel.port))
    try:
        assert Broker(f"{servers}?sentinel_password={of_sentinel}&master_name=broker").length("download") == 0
        with pytest.raises(Unavailable) as raised:
            Broker(f"{servers}?sentinel_password={of_sentinel}&master_name=other").length("download")
        assert_hidden(raised.value)
    finally:
        sentinel.kill()


def test_s3_signs_with_the_secret_as_pasted():
    with S3Server() as s3:
        for number, secret in enumerate(PASSWORDS):
            blobs = open_blobs(s3.url.replace("test:test", f"test:{secret}"))
            assert blobs._options["aws_secret_access_key"] == secret
            if number < 2:
                blobs.put("name", secret.encode())
                assert open_blobs(s3.url).get("name") == secret.encode()


@pytest.mark.parametrize(
    "url", ["KEY:Xq7z/Wv9k@bucket", "s3:/KEY:Xq7z@bucket", "s3://KEY:Xq7z/Wv9k", "Xq7z://Wv9k", "s3://b?endpoint=Xq7z"]
)
def test_a_mistyped_blob_url_is_refused_without_quoting_it(url):
    with pytest.raises(InputRefused, match="COPYHOUND_BLOB_URL") as raised:
        open_blobs(url)
    assert_hidden(raised.value)


def test_a_url_with_two_readings_takes_the_standard_one_and_shows_neither():
    url = parse("s3://KEY:secret@Xq7z/Wv9k@bucket")
    assert (url.password, url.path) == ("secret", "/Wv9k@bucket")
    explained = url.explain(OSError("There is no bucket Xq7z"))
    assert "@ as %40" in explained
    assert_hidden(f"{url} {url!r} {explained}")


@pytest.mark.parametrize(
    "url",
    [
        "redis://records",
        "rediss://me:p%40ss@[::1]:6380/2?ssl_ca_certs=/etc/ca.pem",
        "unix:///run/me@home/socket?db=1",
        "s3://bucket/me@home",
        "postgresql://me@one:5432,two:5432/copyhound?sslmode=require",
        "postgresql:///copyhound?host=/run/postgresql",
    ],
)
def test_a_standard_url_is_unchanged(url):
    assert parse(url).encoded == url


def test_any_password_is_read_whole_or_the_doubt_is_reported():
    generator = random.Random(16)
    for _ in range(3000):
        password = "".join(generator.choices(string.punctuation + "ab12@/", k=generator.randint(1, 16)))
        scheme, path = generator.choice([("redis", ":6379/0"), ("s3", "/prefix"), ("postgresql", ":5432/records")])
        encoded = parse(f"{scheme}://me:{quote(password, safe='')}@host{path}")
        assert unquote(urlsplit(encoded.encoded).password) == password
        pasted = parse(f"{scheme}://me:{password}@host{path}")
        assert pasted.password == password or "Percent-encode" in pasted.explain(OSError())
        assert str(pasted) in (f"{scheme}://host{path}", f"{scheme}://***")
