import errno
import json
import os
import traceback

import pytest

from wmbench import InputError, Scheme
from wmbench.errors import PluginError
from wmbench.marking import keyfile
from wmbench.marking.keyfile import KeyFile


@pytest.fixture
def make_key(toy_registry, made_up_bench):
    def make(scheme=None):
        scheme = scheme or toy_registry.create(Scheme, "toy:delta=4")
        return KeyFile.create(scheme, bits=4, length=120, bench=made_up_bench)

    return make


@pytest.fixture
def path(tmp_path):
    return tmp_path / "key.json"


def failing(code):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_key_comes_back_whole(make_key, path, toy_registry, made_up_bench):
    key = make_key().model_copy(update={"state": {"salt": 11}})
    key.save(path)
    scheme = KeyFile.load(path).bound_scheme(toy_registry, made_up_bench)
    assert KeyFile.load(path) == key
    assert (scheme.delta, scheme.bits, scheme.length, scheme.salt) == (4, 4, 120, 11)


def test_secrets_are_new_and_never_print(make_key):
    key = make_key()
    secret = key.secret.get_secret_value()
    assert len(bytes.fromhex(secret)) == 32
    assert secret != make_key().secret.get_secret_value()
    assert secret not in f"{key} {key!r} {key.model_dump()} {key.model_dump_json()}"


@pytest.mark.parametrize("hard_links", [True, False])
def test_the_file_is_private_and_never_overwritten(make_key, path, monkeypatch, hard_links):
    if not hard_links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    make_key().save(path)
    first = path.read_bytes()
    # As if the file had appeared after the first look.
    monkeypatch.setattr(keyfile, "check_destination", lambda path: None)
    with pytest.raises(InputError, match="never overwritten"):
        make_key().save(path)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (first, 0o600)
    assert list(path.parent.iterdir()) == [path]


def test_a_dangling_link_is_not_followed(make_key, path):
    path.symlink_to(path.with_name("elsewhere"))
    with pytest.raises(InputError, match="already exists"):
        make_key().save(path)


def test_a_full_disk_leaves_nothing(make_key, path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(InputError, match="No space left"):
        make_key().save(path)
    assert not list(path.parent.iterdir())


def test_state_must_be_json(make_key, toy_registry):
    scheme = toy_registry.create(Scheme, "toy")
    scheme.prepare = lambda: scheme.remember("cuts", set)
    with pytest.raises(PluginError, match="not JSON"):
        make_key(scheme)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_saved_again_by_another_tool_still_loads(make_key, path, encoding):
    key = make_key()
    key.save(path)
    rewritten = json.dumps(json.loads(path.read_text()), indent=4, sort_keys=True)
    path.write_text(rewritten.replace("4.0", "4"), encoding, newline="\r\n")
    assert KeyFile.load(path) == key


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text, secret: text[:150], "JSON breaks at line"),
        (lambda text, secret: "", "not a key file"),
        (lambda text, secret: secret, "not a key file"),
        (lambda text, secret: "[" * 100_000, "not a key file"),
        (lambda text, secret: text.replace('"format": 1', '"format": 4'), "upgrade"),
        (lambda text, secret: text.replace('"format": 1', f'"format": "{secret}"'), "format is"),
        (lambda text, secret: text.replace('"bits": 4', '"bits": 5'), "checksum"),
        (lambda text, secret: text.replace('"bits": 4', f'"bits": "{secret}"'), "bits is"),
        (lambda text, secret: text.replace('"length"', f'"{secret}"'), "length is"),
        (lambda text, secret: text.replace(f'"{secret}"', f'["{secret}"]'), "secret is"),
        (lambda text, secret: text.replace(secret, secret[:-1]), "checksum"),
        (lambda text, secret: text.replace('"toy"', f'"{secret}"'), "checksum"),
        (lambda text, secret: text.replace(": 3", f": {'[' * 500}{']' * 500}"), "state is"),
    ],
)
def test_damage_is_named_without_the_secret(make_key, path, damage, cause):
    key = make_key()
    key.save(path)
    secret = key.secret.get_secret_value()
    path.write_text(damage(path.read_text(), secret))
    with pytest.raises(InputError, match=cause) as refusal:
        KeyFile.load(path)
    assert secret[:12] not in "".join(traceback.format_exception(refusal.value))
