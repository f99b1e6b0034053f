"""A real Dask cluster of worker processes that listens on this machine's loopback only."""

from contextlib import contextmanager

from distributed import Client, LocalCluster


@contextmanager
def local_cluster(workers):
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
