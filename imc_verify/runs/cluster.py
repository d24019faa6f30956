"""`--cluster`: the settings of a sweep on the workers of a Dask scheduler."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any
from weakref import WeakSet

from imc_verify.errors import InputError, naming_flags, option, require
from imc_verify.runs.constants import Setting
from imc_verify.runs.pool import in_order, lookahead
from imc_verify.runs.session import Answer, Job, Session, unanswered
from imc_verify.support import progress
from imc_verify.support.cores import cores, shared_among
from imc_verify.support.version import VERSION

# A longer wait suits a slow network, and reports a wrong address later.
CONNECTION_SECONDS = 10


class Cluster:
    """A connection to a scheduler. Each task carries the texts, so workers need no files."""

    def __init__(self, cluster: object, job: Job) -> None:
        require("distributed", "cluster", option("--cluster"))
        if job.model_text is None and job.model is None:
            raise InputError(
                f"{option('--cluster')} sends PRISM text to the workers; "
                f"for this model use {option('--jobs')}"
            )
        self._job = job
        self._client, self._address = _connected(cluster)
        self._is_callers = self._client is cluster
        self._futures: WeakSet[Any] = WeakSet()
        self._sharers: dict[str, int] = {}

    def rows(self, settings: Iterable[Setting]) -> Iterator[list[Answer]]:
        """Yield the answers of each setting, in order. Dask repeats a lost worker's tasks."""
        try:
            of_workers = self._client.nthreads()
        except Exception as error:
            raise self._lost_scheduler() from error
        threads, self._sharers = sum(of_workers.values()), _sharers(of_workers)
        if not threads:
            progress.report(f"waiting for a worker to join {self._address}", keep=True)
        for setting, future in in_order(settings, self._submit, lookahead(self._job, threads or 1)):
            try:
                answers = self._awaited(future, setting)
            except Exception as error:
                answers = unanswered(self._job, setting, self._explained(error))
            yield answers

    def close(self) -> None:
        """Cancel the settings that have not started. A client of the caller's stays open."""
        with suppress(Exception):
            if self._is_callers:
                self._client.cancel(list(self._futures))
            else:
                self._client.close(timeout=0.5)

    def _submit(self, setting: Setting) -> Any:
        arguments = VERSION, self._job, setting, self._sharers
        try:
            future = self._client.submit(_answer_there, *arguments, pure=False)
        except Exception as error:
            if self._client.status != "running":
                raise self._lost_scheduler() from error
            raise InputError(
                f"cannot send the work to the Dask scheduler: {error!s:.200}"
            ) from error
        self._futures.add(future)
        return future

    def _awaited(self, future: Any, setting: Setting) -> list[Answer]:
        from distributed import KilledWorker

        try:
            return list(future.result())
        except KilledWorker:
            # Dask also blames tasks that only waited on the worker that another task killed.
            return list(self._submit(setting).result())

    def _explained(self, error: Exception) -> InputError:
        from distributed import KilledWorker

        if self._client.status != "running":
            raise self._lost_scheduler() from error
        if isinstance(error, KilledWorker):
            return InputError("each worker that took this setting died; it may be short of memory")
        if isinstance(error, MemoryError):
            return InputError("a worker ran out of memory on this setting")
        return InputError(f"the cluster failed on this setting: {type(error).__name__}: {error}")

    def _lost_scheduler(self) -> InputError:
        return InputError(f"lost the connection to the Dask scheduler at {self._address}")


def _connected(cluster: Any) -> tuple[Any, str]:
    """Return a client and its scheduler's address, for an address, a cluster object or a client."""
    import distributed

    if isinstance(cluster, distributed.Client):
        if cluster.asynchronous or cluster.status != "running":
            state = "asynchronous" if cluster.asynchronous else cluster.status
            raise InputError(f"cannot use the Dask client: it is {state}")
        return cluster, getattr(cluster.scheduler, "address", "")
    address = getattr(cluster, "scheduler_address", cluster)
    if not isinstance(address, str):
        raise InputError(
            f"cluster must be a Dask client, a cluster object or an address, not {cluster!r:.60}"
        )
    if not address.strip():
        raise InputError(
            f"{option('--cluster')} needs the address of a scheduler, such as tcp://host:8786"
        )
    if getattr(cluster, "asynchronous", False):
        raise InputError("cannot use the Dask cluster: it is asynchronous")
    progress.report(f"connecting to {address}")
    connect: Any = distributed.Client
    try:
        return connect(cluster, timeout=CONNECTION_SECONDS, set_as_default=False), address
    except Exception as error:
        raise InputError(f"cannot use the Dask scheduler at {address}: {error}") from error


def _sharers(threads: Mapping[str, int]) -> dict[str, int]:
    """From the threads of each worker, return for each how many tasks its host runs at once."""
    from distributed.comm.addressing import get_address_host

    of_host: Counter[str] = Counter()
    for worker, count in threads.items():
        of_host[get_address_host(worker)] += count
    return {worker: of_host[get_address_host(worker)] for worker in threads}


def _answer_there(
    version: str, job: Job, setting: Setting, sharers: Mapping[str, int]
) -> list[Answer]:
    from distributed import get_worker

    if version != VERSION:
        raise InputError(f"a worker has imc-verify {VERSION}, but the command is {version}")
    # A worker that joined later has unknown neighbours, so its tasks take one core each.
    share = shared_among(sharers.get(get_worker().address, cores()))
    with share, naming_flags(job.on_command_line), closing(Session(job)) as session:
        return list(session.answers(setting))
