"""A child process that runs functions, for work that may crash, print or never end."""

from __future__ import annotations

import io
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from imc_verify.errors import InputError
from imc_verify.support import progress
from imc_verify.support.import_paths import Unpickler, python_command

Returned = TypeVar("Returned")


class WorkerLostError(Exception):
    """The child process ended before it answered."""


class TimeLimitError(WorkerLostError):
    """The child process was ended because its time was up."""


class Worker:
    """Starts its process at the first call, and again after losing it.

    The child's output is discarded, but its lasting notices are reported here. With `own_group`,
    closing also ends the child's children. In `environment`, None unsets a variable.
    """

    def __init__(
        self, environment: Mapping[str, str | None] | None = None, *, own_group: bool = False
    ) -> None:
        self._environment = dict(environment or {})
        self._own_group = own_group and hasattr(os, "killpg")
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()

    def call(
        self, function: Callable[..., Returned], *arguments: object, seconds: float | None = None
    ) -> Returned:
        """Return or raise what a function does in the child."""
        message = _packed((function, arguments))
        process = self._running()
        assert process.stdin is not None and process.stdout is not None
        outcome: Returned
        try:
            pickle.dump((message, seconds), process.stdin)
            process.stdin.flush()
            while isinstance(reply := pickle.load(process.stdout), str):
                progress.report(reply, keep=True)
            outcome, failure = reply
        except (OSError, EOFError, pickle.UnpicklingError):
            raise _loss(self._discard(process), seconds) from None
        except BaseException:
            self._discard(process)
            raise
        if failure is not None:
            raise failure
        return outcome

    def close(self) -> None:
        """End the child for good. Any thread may call this, also during a call."""
        with self._lock:
            self._closed, process = True, self._process
        if process is not None:
            self._kill(process)
            # Closing a pipe waits for the thread that reads it, which the kill has released.
            self._discard(process)

    def _running(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerLostError("was stopped")
            if self._process is None:
                # The command gives the whole path, so start-up need not look in more folders.
                variables = {**os.environ, "PYTHONPATH": None, **self._environment}
                self._process = subprocess.Popen(
                    python_command(f"from {__name__} import serve; serve()"),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env={name: value for name, value in variables.items() if value is not None},
                    start_new_session=self._own_group,
                )
            return self._process

    def _kill(self, process: subprocess.Popen[bytes]) -> None:
        with suppress(OSError):
            if self._own_group and process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.kill()

    def _discard(self, process: subprocess.Popen[bytes]) -> int:
        self._process = None
        self._kill(process)
        for pipe in (process.stdin, process.stdout):
            assert pipe is not None
            with suppress(OSError):
                pipe.close()
        return process.wait()


def _packed(work: object) -> bytes:
    """Pickle lambdas, closures and what the main script defines too, which no child can import."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(work))
    except (pickle.PicklingError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise InputError(
            f"cannot send the work to another process: {error!s:.200}; "
            "a policy's function may use only what can be pickled"
        ) from error


def _loss(status: int, seconds: float | None) -> WorkerLostError:
    if seconds is not None and status == -signal.SIGALRM:
        return TimeLimitError("ran out of time")
    if status < 0:
        return WorkerLostError(f"was ended by signal {-status} ({signal.strsignal(-status)})")
    return WorkerLostError(f"ended with status {status}")


def serve() -> None:
    """Answer calls until the parent closes the pipe."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    lock = threading.Lock()

    def send(message: object) -> None:
        with lock:
            # A message that cannot be pickled whole must leave nothing in the pipe.
            replies.write(pickle.dumps(message))
            replies.flush()

    while True:
        try:
            message, seconds = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            function, arguments = Unpickler(io.BytesIO(message)).load()
        except Exception as error:
            cause = f"another process cannot load the work: {type(error).__name__}: {error}"
            send((None, error if isinstance(error, MemoryError) else InputError(cause)))
            continue
        finally:
            del message
        reply: tuple[Any, Exception | None]
        if seconds is not None:
            # The signal's default action ends even native code that holds the interpreter's lock.
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_REAL, min(max(seconds, 1e-3), 1e8))
        try:
            with progress.listening(lambda message, keep: send(message) if keep else None):
                reply = function(*arguments), None
        except Exception as error:
            reply = None, error
        if seconds is not None:
            signal.setitimer(signal.ITIMER_REAL, 0)
        try:
            send(reply)
        except MemoryError:
            del reply
            send((None, MemoryError()))
