"""Hand the settings of a job to this process, to local ones, or to a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from imc_verify.runs.constants import Grid
from imc_verify.runs.session import Answer, Job, Session


def started(
    job: Job, grid: Grid, *, jobs: int = 1, cluster: object = None
) -> tuple[Iterator[Iterable[Answer]], Callable[[], None]]:
    """Return the answers of each setting, in order, and a function that ends the work on them."""
    if cluster is not None:
        from imc_verify.runs.cluster import Cluster

        connection = Cluster(cluster, job)
        return connection.rows(grid), connection.close
    if min(jobs, grid.size) > 1:
        from imc_verify.runs.pool import Pool

        pool = Pool(min(jobs, grid.size))
        return pool.rows(job, grid), pool.close
    session = Session(job)
    return map(session.answers, grid), session.close
