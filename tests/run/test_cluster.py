import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from importlib.metadata import EntryPoint, entry_points

import pytest
from distributed import Client

import wmbench
from wmbench.plugins.source import code_hash, source_hash
from wmbench.run.asking.request import Request
from wmbench.run.work import cluster

FLAGS = ["--schemes=coin,yoo", "--bits=1", "--batch-size=2", "--attacks=none,deletion"]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """A scheduler and two workers on loopback. One worker dies in its second batch of `coin`."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    worker = ["worker", address, "--no-nanny", "--nthreads=1", *local]
    commands = [
        (["scheduler", f"--port={port}", *local], {}),
        (worker, {}),
        (worker, {"MISHAP": "kill", "MISHAP_AT": "2"}),
    ]
    with ExitStack() as stack:
        processes = []
        for arguments, mishap in commands:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *arguments],
                env=os.environ | {"OMP_NUM_THREADS": "1"} | mishap,
                cwd=tmp_path_factory.mktemp("elsewhere"),
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            processes.append(process)
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes[-1]


def test_a_cluster_gives_the_same_table_though_a_worker_dies(
    compare, plugin, scheduler, performed, tmp_path
):
    address, doomed = scheduler
    flags = [*FLAGS, "--plugin", plugin, "--samples=48"]
    remote = compare(*flags, "--scheduler", address).json
    assert performed == []
    assert doomed.poll() == -9
    assert remote == compare(*flags, "--out", tmp_path / "alone").json


def test_a_cluster_makes_the_same_pools(compare, scheduler, performed, tmp_path):
    flags = ["--schemes=ours", "--bits=8", "--attacks=steal:texts=2", "--metrics=bit_accuracy"]
    remote = compare(*flags, "--scheduler", scheduler[0]).json
    assert performed == []
    assert remote == compare(*flags, "--out", tmp_path / "alone").json


def test_a_worker_with_another_wmbench_is_refused(compare, scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "framework_hash", lambda: "another")
    assert "its wmbench differs" in compare("--scheduler", scheduler[0], status=2).err


def test_a_worker_with_another_plugin_is_refused(compare, scheduler, monkeypatch):
    monkeypatch.setattr("wmbench_schemes.segment.scheme.Ours.version", 2)
    assert "its scheme ours differs" in compare("--scheduler", scheduler[0], status=2).err


def test_local_workers_give_the_same_table(compare, plugin, tmp_path):
    flags = [*FLAGS, "--plugin", plugin]
    assert compare(*flags, "--workers=2").json == compare(*flags, "--out", tmp_path / "alone").json


def test_a_class_without_a_file_goes_to_the_workers(tiny, plugin, scheduler, performed, tmp_path):
    exec(plugin.read_text(), names := {"__name__": "__main__"})
    keywords = tiny | {"schemes": names["Coin"], "bits": 1, "metrics": "bit_accuracy"}
    remote = wmbench.compare(**keywords, scheduler=scheduler[0]).samples()
    assert performed == []
    assert remote == wmbench.compare(**keywords | {"out": tmp_path / "alone"}).samples()


def test_a_worker_knows_the_code_that_it_imported(tmp_path, monkeypatch, plugin):
    module = tmp_path / "installed_toys.py"
    module.write_text(plugin.read_text())
    monkeypatch.syspath_prepend(tmp_path)
    entries = [*entry_points(group="wmbench"), EntryPoint("toys", "installed_toys", "wmbench")]
    monkeypatch.setattr("wmbench.plugins.registry.entry_points", lambda group: entries)
    kit = cluster.Kit(Request(seed=77).model_dump_json(), cluster.PackedPlugins((), b""), ())
    assert cluster.kit_problem(kit) is None
    imported = code_hash([module])

    module.write_text(module.read_text().replace("0.5", "0.9"))

    assert source_hash(sys.modules["installed_toys"].Fails) == imported != code_hash([module])
