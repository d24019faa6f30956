import asyncio
import logging
import os
import socket
import time

import dask
import pytest
from distributed import Client, LocalCluster

import imc_verify as imc
from imc_verify.runs import cluster

SWEEP = "check courier.prism --const N=1:3,doubt=0.1 --json"
BEST = 'Pmax=? [ F "delivered" ]'
LOOPBACK = "127.0.0.1"


@pytest.fixture(scope="module")
def local():
    """The workers start in another folder than the tests', so they cannot find the models."""
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0"},
            silence_logs=100,
        ) as running,
    ):
        yield running


@pytest.fixture
def scheduler(local):
    return local.scheduler_address


def sweep(given, **options):
    return imc.sweep("courier.prism", BEST, {"N": [1, 2], "doubt": 0.1}, cluster=given, **options)


def loggers():
    names = ("", "asyncio", "tornado", "tornado.application", "distributed", "distributed.client")
    found = map(logging.getLogger, names)
    return [(one.handlers[:], one.propagate, one.isEnabledFor(logging.ERROR)) for one in found]


@pytest.mark.parametrize("kind", ["client", "cluster", "address"])
def test_what_the_caller_gives_is_left_as_it_was(local, kind):
    with Client(local) as client:
        given = {"client": client, "cluster": local, "address": local.scheduler_address}[kind]
        before = loggers()
        assert [row.result.value for row in sweep(given)] == pytest.approx([0.8, 0.96])
        assert loggers() == before
        assert Client.current() is client and client.submit(abs, -2).result() == 2


def test_an_interrupted_sweep_leaves_no_work_on_the_callers_client(local, monkeypatch):
    def interrupt(self, future, setting):
        futures.extend(self._futures)
        raise KeyboardInterrupt

    futures = []
    monkeypatch.setattr(cluster, "_answer_there", lambda *arguments: time.sleep(0.2))
    monkeypatch.setattr(cluster.Cluster, "_awaited", interrupt)
    with Client(local) as client:
        with pytest.raises(KeyboardInterrupt):
            sweep(client)
        assert [future.cancelled() for future in futures] == [True, True]


def test_a_client_that_cannot_be_used(local):
    async def asynchronously():
        async with Client(local.scheduler_address, asynchronous=True) as client:
            with pytest.raises(imc.InputError, match="it is asynchronous"):
                sweep(client)

    asyncio.run(asynchronously())
    with Client(local) as client:
        pass
    with pytest.raises(imc.InputError, match="it is closed"):
        sweep(client)


@pytest.mark.parametrize("given", [True, 8786, b"address", LocalCluster])
def test_what_is_no_cluster(given):
    with pytest.raises(imc.InputError, match="must be a Dask client, a cluster object or an addr"):
        sweep(given)


def test_the_threads_of_a_host_are_added_up():
    threads = {"tcp://a:1": 2, "tcp://a:2": 3, "tcp://b:1": 4}
    assert cluster._sharers(threads) == {"tcp://a:1": 5, "tcp://a:2": 5, "tcp://b:1": 4}


@pytest.mark.parametrize(("is_known", "expected"), [(True, 6), (False, 1)])
def test_workers_share_the_cores(local, monkeypatch, is_known, expected):
    def on_twelve_cores(version, job, setting, sharers):
        from imc_verify.runs import cluster
        from imc_verify.support import cgroups, cores

        def tell(job):
            raise imc.InputError(f"on {cores.cores()} cores")

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cores, "_visible", lambda: 12)
            patch.setattr(cgroups, "cpu_quota", lambda: 12)
            patch.setattr(cluster, "Session", tell)
            cluster._answer_there(version, job, setting, sharers if is_known else {})

    monkeypatch.setattr(cluster, "_answer_there", on_twelve_cores)
    with pytest.raises(imc.InputError, match=f"on {expected} cores"):
        sweep(local)


def test_a_sweep_on_workers_without_the_files(run, scheduler):
    done = run(f"{SWEEP} --cluster {scheduler}", BEST)
    assert (done.status, done.err) == (0, "")
    assert [line["value"] for line in done.lines] == pytest.approx([0.8, 0.96, 0.992])


def test_a_lost_worker_is_replaced_and_a_deadly_setting_given_up(
    run, scheduler, folder, monkeypatch
):
    def unreliable(version, job, setting, sharers):
        from imc_verify.runs.cluster import _answer_there

        if setting["N"] == victim and not (once and marker.exists()):
            marker.touch()
            os._exit(1)
        return _answer_there(version, job, setting, sharers)

    monkeypatch.setattr(cluster, "_answer_there", unreliable)
    marker, victim, once = folder / "died", "2", True
    done = run(f"{SWEEP} --cluster {scheduler}", BEST)
    assert marker.exists() and done.status == 0
    assert [line["value"] for line in done.lines] == pytest.approx([0.8, 0.96, 0.992])
    once = False
    done = run(f"{SWEEP} --cluster {scheduler}", BEST)
    assert done.status == 2 and "died" in done.lines[1]["error"]
    assert [line["value"] for line in done.lines] == pytest.approx([0.8, None, 0.992])


def test_a_scheduler_that_is_not_there(run, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECTION_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind((LOOPBACK, 0))
        done = run(f"{SWEEP} --cluster tcp://{LOOPBACK}:{silent.getsockname()[1]}", BEST)
    assert done.status == 2 and "cannot use the Dask scheduler" in done.err


def test_the_command_shows_none_of_dasks_logs(start):
    script = """
import logging
from imc_verify.cli import main
from imc_verify.runs import cluster
def fail(given):
    logging.getLogger("distributed.client").critical("a traceback")
    raise cluster.InputError("no scheduler")
cluster._connected = fail
main()
"""
    process = start(f"{SWEEP} -p '{BEST}' --cluster unused", program=("-c", script))
    [line] = process.communicate()[1].splitlines()
    assert process.returncode == 2 and line.endswith("no scheduler")
