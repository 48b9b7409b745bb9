"""Running blocks of work through joblib, in order, with a progress bar."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from threading import Lock
from typing import Any, TypeVar

from joblib import effective_n_jobs, parallel_config
from sklearn.utils.parallel import Parallel, delayed

_Result = TypeVar("_Result")


@cache
def _blas() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """Holds BLAS to one thread while any block runs in this process.

    Blocks are the unit of parallelism. More threads inside them would compete with
    the workers, and could make the last digits depend on ``n_jobs``. The limit is
    process-wide, so only the last block to leave may lift it.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._limits = Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0 and _blas() is not None:
                self._limits.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.close()


one_blas_thread = _OneBlasThread()


@dataclass(frozen=True)
class _Limited:
    task: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        with one_blas_thread:
            return self.task(*arguments)


@contextmanager
def _progress(total: int, verbose: int, label: str) -> Iterator[Callable[[int], Any]]:
    if not verbose:
        yield lambda _: None
        return
    try:
        # In a notebook without ipywidgets, tqdm would warn as it falls back to text.
        tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm.std").tqdm
    except ImportError:
        done = 0

        def report(step: int) -> None:
            nonlocal done
            done += step
            end = "\n" if done == total else ""
            print(f"\r{label}: {done}/{total} (install tqdm for a bar)", end=end, file=sys.stderr)

        yield report
        return
    with tqdm(total=total, desc=label) as bar:
        yield bar.update


def block_sizes(total: int, size: int) -> list[int]:
    """Split ``total`` into the fewest, nearly equal blocks of at most ``size``."""
    n_blocks = -(-total // size)
    return [total // n_blocks + (block < total % n_blocks) for block in range(n_blocks)]


def run_blocks(
    task: Callable[..., _Result],
    blocks: Sequence[tuple[Any, int]],
    *,
    n_jobs: int | None,
    threads: bool = False,
    verbose: int,
    label: str,
) -> Iterator[_Result]:
    """Yield ``task(key, size)`` for each block, in order.

    The data belong inside ``task``. Dask would scatter a large argument to one
    worker, and lose it with that worker.
    """
    if n_jobs is None:
        # joblib forgets a configured number of workers once it is told to use threads.
        with parallel_config(prefer=None, require=None):
            n_jobs = effective_n_jobs(None)
    with _progress(sum(size for _, size in blocks), verbose, label) as advance:
        results: Any
        if n_jobs == 1 or len(blocks) == 1:
            results = (_Limited(task)(*block) for block in blocks)
        else:
            options: dict[str, Any] = {"n_jobs": n_jobs} | (
                {"prefer": "threads"} if threads else {}
            )
            try:
                pool = Parallel(return_as="generator", **options)
            except ValueError:  # This backend hands over all its results at the end.
                pool = Parallel(**options)
            results = pool(delayed(_Limited(task))(*block) for block in blocks)
        for result, (_, size) in zip(results, blocks, strict=True):
            advance(size)
            yield result
