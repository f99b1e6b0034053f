"""``--scheduler``: run a command's replications on a Dask cluster."""

import logging
import pkgutil
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from indexrule import __version__
from indexrule.cli.progress import notice
from indexrule.models.errors import ModelError


class _Cluster(Executor):
    """Connects when it is first given work, so that bad input is refused without a wait."""

    def __init__(self, address: str, stack: ExitStack) -> None:
        self._connected = cache(lambda: stack.enter_context(_connection(address)))

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._connected().submit(function, *args, **kwargs)


@contextmanager
def executor_at(address: str | None) -> Iterator[Executor | None]:
    """Yield the executor of the Dask scheduler at an address, or None if there is no address."""
    with ExitStack() as stack:
        yield None if address is None else _Cluster(address, stack)


@contextmanager
def _connection(address: str) -> Iterator[Executor]:
    if not address.strip():
        raise ModelError("scheduler= is blank; give the address that 'dask scheduler' printed")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ModelError("scheduler= needs Dask; pip install 'indexrule[dask]'") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ModelError(
            f"no Dask scheduler answers at {address!r} ({error}); check the address, or leave out "
            "scheduler= to use this machine"
        ) from None
    with _without_dask_logs(), client:
        try:
            _check_workers(client, address)
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker) as error:
            raise ModelError(
                f"the cluster at {address!r} did not finish the run "
                f"({str(error) or 'it was cancelled'}); see its logs, and try again"
            ) from None


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Keep back the tracebacks that Dask logs on losing its scheduler; our error says as much."""
    logger = logging.getLogger("distributed.client")
    was, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was


def _check_workers(client: Any, address: str) -> None:
    """Refuse workers that could not run a replication, or would give another result."""
    # The code's own version, since an editable install keeps the one that it was made with.
    versions = client.run(pkgutil.resolve_name, "indexrule:__version__", on_error="return")
    if not versions:
        notice(f"The cluster at {address!r} has no workers yet; waiting for one.")
    for worker, version in versions.items():
        if version != __version__:
            has = f"indexrule {version}" if isinstance(version, str) else "no indexrule"
            raise ModelError(f"worker {worker!r} has {has}; install {__version__} on every worker")
