"""Ending a worker together with all the programs that it has started.

On POSIX a worker leads a process group, which its programs join and stay in even if it crashes.
One that leaves the group, as `mpirun` and `start_new_session=True` do, can be found only with
psutil: as a descendant, or else by a mark that it has inherited in its environment.
"""

import os
import signal
import sys
from contextlib import suppress

MARK_VARIABLE = "TORCH_RCGA_WORKER"


def lead_a_group() -> None:
    """Call this in the worker. It also keeps a terminal's Ctrl-C for the parent to handle."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setsid()


def kill_programs_of(pid: int, mark: str, alive: bool) -> None:
    """Kill what the worker `pid` has started. On POSIX that includes the worker itself.

    Args:
        mark: The worker's own value of `MARK_VARIABLE`.
        alive: Whether it is still running. If not, another process may have its number by now.
    """
    with suppress(ImportError):
        _kill_with_psutil(pid, mark, alive)
    if sys.platform != "win32":
        # A group's number is not given to another while the group has members.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def _kill_with_psutil(pid: int, mark: str, alive: bool) -> None:
    import psutil

    programs = []
    if alive:
        with suppress(psutil.Error):
            programs = psutil.Process(pid).children(recursive=True)
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.pid != pid and process.environ().get(MARK_VARIABLE) == mark:
                programs.append(process)
    for program in programs:
        with suppress(psutil.Error):
            program.kill()
