"""Reducing a Dask DataFrame partition by partition, on whichever scheduler is active."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any, TypeVar

import pandas as pd

_Result = TypeVar("_Result")

_FAN_IN = 4
_QUIET_SECONDS = 5.0  # A pass that takes longer shows its progress.


def header_of(frame: Any) -> pd.DataFrame:
    """Return a Dask DataFrame's columns and index, without rows."""
    from dask.dataframe.utils import make_meta

    return make_meta(frame)


def _visit(summarize: Callable[[pd.DataFrame], Any], part: pd.DataFrame, number: int) -> Any:
    try:
        return summarize(part) if len(part) else None
    except (TypeError, ValueError) as error:
        error.add_note(f"This is in partition {number} of population, and positions count from it.")
        raise


def _fold(combine: Callable[[Any, Any], Any], *results: Any) -> Any:
    present = [result for result in results if result is not None]
    return reduce(combine, present) if present else None


def reduce_partitions(
    frame: Any,
    summarize: Callable[[pd.DataFrame], _Result],
    combine: Callable[[_Result, _Result], _Result],
) -> _Result | None:
    """Summarize each partition and combine the results in order; None if there are no rows."""
    import dask

    # As a task's argument the function is sent once, not with every partition.
    shared = dask.delayed(summarize, traverse=False)
    visit, fold = dask.delayed(_visit), dask.delayed(partial(_fold, combine))
    level = [visit(shared, part, number) for number, part in enumerate(frame.to_delayed())]
    while len(level) > 1:
        level = [fold(*level[start : start + _FAN_IN]) for start in range(0, len(level), _FAN_IN)]
    return _compute(level[0])


@dataclass
class _Progress:
    """Dask's own bar registers itself for the whole process, which fits in threads would share."""

    started: float = field(default_factory=time.monotonic)
    shown: int = -1

    def after_task(self, key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if time.monotonic() - self.started >= _QUIET_SECONDS:
            done = len(state["finished"])
            left = sum(len(state[stage]) for stage in ("ready", "waiting", "running"))
            if (percent := 100 * done // (done + left)) > self.shown:
                self.shown = percent
                print(f"\rReading population: {percent}% Completed", end="", file=sys.stderr)

    def finish(self, graph: Any, state: Any, failed: bool) -> None:
        if self.shown >= 0:
            print(file=sys.stderr)


def _on_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _compute(task: Any) -> Any:
    from dask.base import get_scheduler
    from dask.callbacks import Callback

    if _on_worker():
        from distributed import worker_client

        # This gives up the task's thread while it waits, since the partitions may need it.
        with worker_client() as own:
            return own.compute(task).result()
    client = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "gather"):
        bar = _Progress()
        return task.compute(
            callbacks=[*Callback.active, (None, None, None, bar.after_task, bar.finish)]
        )
    from distributed import progress, wait

    future = client.compute(task)  # type: ignore[union-attr]
    try:
        wait(future, timeout=_QUIET_SECONDS)
    except TimeoutError:
        progress(future)
    return future.result()
