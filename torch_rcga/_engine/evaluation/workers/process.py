"""One worker process, from both of its ends.

Loky, which comes with joblib, starts it without running the user's script again, and pickles
lambdas and notebook functions. The two ends then talk through a pipe:

1. The worker loads the `Call` that it was started with. It sends None, or else a `Failure`.
2. The parent sends a `Task`, and the worker its `Reply`, any number of times. A bare `Failure` in
   place of that ends the search.
3. The parent sends None, and the worker exits normally.
"""

import os
import pickle
import secrets
import signal
import sys
import threading
import time
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from torch_rcga._engine.evaluation.tasks import Call, Failure, Reply, Task
from torch_rcga._engine.evaluation.workers import process_tree

_SECONDS_BETWEEN_LOOKS_AT_THE_PARENT = 0.5
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


def pickled(value: Any) -> bytes:
    from joblib.externals.loky.backend.reduction import dumps

    return bytes(dumps(value))


class WorkerDiedError(RuntimeError):
    """A worker process ended without an answer."""


class Worker:
    """The parent's end. It is *loading* at first, and then in turns *idle* and *busy*.

    Args:
        threads: How many its numerical libraries may use, unless the user has said; None for all.

    Attributes:
        connection: Has something to `receive`, once it is ready to be read.
        task: What it is busy with, if anything.
    """

    def __init__(self, pickled_call: bytes, threads: int | None):
        from joblib.externals.loky.backend import get_context

        self.loading, self._since = True, time.monotonic()
        self.task: Task | None = None
        self._mark = secrets.token_hex(8)
        self.connection, other_end = Pipe()
        self._process = get_context("loky").Process(
            target=_serve,
            args=(other_end, pickled_call, os.getpid(), sys.stdout is sys.stderr),
            env=_thread_limits(threads) | {process_tree.MARK_VARIABLE: self._mark},
        )
        with other_end:
            self._process.start()

    @property
    def idle(self) -> bool:
        return not self.loading and self.task is None

    @property
    def elapsed_seconds(self) -> float:
        """How long it has been loading, or busy with its task."""
        return time.monotonic() - self._since

    @property
    def alive(self) -> bool:
        return bool(self._process.is_alive())

    def send(self, task: Task) -> None:
        self.task, self._since = task, time.monotonic()
        with suppress(OSError):  # it has just died, which `receive` will say
            self.connection.send(task)

    def receive(self) -> Reply | Failure | None:
        """Return its next message, of a worker that has sent one or has died."""
        try:
            # A program that it started may be holding the pipe open.
            if not self.connection.poll():
                raise EOFError
            message: Reply | Failure | None = self.connection.recv()
        except (EOFError, OSError):
            raise WorkerDiedError(f"A worker process died ({self._cause_of_death()})") from None
        self.loading, self.task = False, None
        return message

    def ask_to_exit(self) -> None:
        """Tell an idle worker to exit, so that its files are flushed and its `atexit` is run."""
        with suppress(OSError):
            self.connection.send(None)

    def kill(self) -> None:
        """End it now, if it is still running, and in any case the programs that it has started."""
        process_tree.kill_programs_of(self._process.pid, self._mark, self.alive)
        if self.alive:  # it may not have its own group yet
            with suppress(OSError):
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        self._process.join()
        self.connection.close()

    def _cause_of_death(self) -> str:
        self._process.join(timeout=1)  # the pipe closes a moment before the process ends
        code = self._process.exitcode
        if code is not None and code < 0:
            return f"signal {-code}: {signal.strsignal(-code)}"
        return f"exit code {code}"


def _thread_limits(threads: int | None) -> dict[str, str]:
    if threads is None:
        return {}
    default = os.environ.get("OMP_NUM_THREADS", str(threads)).partition(",")[0]
    return {name: os.environ.get(name, default) for name in _THREAD_VARIABLES}


def _serve(connection: Any, pickled_call: bytes, parent: int, prints_to_stderr: bool) -> None:
    """The worker's whole life. It prints where the parent does, which the command line changes."""
    if prints_to_stderr:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    process_tree.lead_a_group()
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    with suppress(AttributeError):  # so that what it prints is not lost in a crash
        sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    try:
        call = pickle.loads(pickled_call)
    except Exception as error:
        connection.send_bytes(pickled(Failure(error)))
        return
    try:
        connection.send(None)
        while (task := connection.recv()) is not None:
            connection.send_bytes(pickled(_outcome(call, task)))
    except (EOFError, ConnectionError):  # the parent has been killed
        _end_all()


def _outcome(call: Call, task: Task) -> Reply | Failure:
    try:
        return call(task)
    except BaseException as error:  # such as a KeyboardInterrupt, which ends the search
        return Failure(error)


def _end_with(parent: int) -> None:
    """End everything if the parent is killed while this worker is busy. Windows cannot tell."""
    while os.getppid() == parent or sys.platform == "win32":
        time.sleep(_SECONDS_BETWEEN_LOOKS_AT_THE_PARENT)
    _end_all()


def _end_all() -> None:
    process_tree.kill_programs_of(os.getpid(), os.environ[process_tree.MARK_VARIABLE], alive=True)
