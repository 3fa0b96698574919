"""A call of `sys.exit` in the user's functions, which is a failed evaluation like any exception."""

import signal
import traceback


class ExitError(RuntimeError, SystemExit):
    """It is still a `SystemExit`, for programs that catch that."""


def as_error(exit: SystemExit) -> ExitError:
    """Return the error for an `exit` from the user's functions, or raise it if it is not theirs.

    A signal handler that exits, as a job may have for SIGTERM, runs inside whatever was running.
    """
    handlers = [
        getattr(signal.getsignal(each), "__code__", None) for each in signal.valid_signals()
    ]
    if any(frame.f_code in handlers for frame, _ in traceback.walk_tb(exit.__traceback__)):
        raise exit
    error = ExitError(f"The evaluation called sys.exit({exit.code!r})")
    error.code = str(error)  # what Python prints, if nothing catches it
    return error.with_traceback(exit.__traceback__)
