import os
import threading
import time
from contextlib import closing
from functools import partial

import pytest

from imc_verify.errors import InputError
from imc_verify.support import progress
from imc_verify.support.worker import TimeLimitError, Worker, WorkerLostError


def test_a_worker_outlives_errors_crashes_and_time_limits(capfd):
    with closing(Worker()) as worker:
        first = worker.call(os.getpid)
        assert worker.call(os.write, 1, b"noise") == 5
        with pytest.raises(ZeroDivisionError):
            worker.call(divmod, 1, 0)
        assert worker.call(os.getpid) == first != os.getpid()
        with pytest.raises(WorkerLostError, match="status 7"):
            worker.call(os._exit, 7)
        with pytest.raises(TimeLimitError):
            worker.call(time.sleep, 1e6, seconds=0.01)
        last = worker.call(os.getpid)
    with pytest.raises(ProcessLookupError):
        os.kill(last, 0)
    assert capfd.readouterr() == ("", "")


def test_only_lasting_notices_reach_the_parent():
    heard = []
    with closing(Worker()) as worker, progress.listening(lambda *report: heard.append(report)):
        worker.call(progress.report, "passing")
        worker.call(partial(progress.report, keep=True), "lasting")
        assert worker.call(str, "an answer") == "an answer"
    assert heard == [("lasting", True)]


def test_a_closure_is_sent_and_a_lock_is_refused():
    factor, lock = 3, threading.Lock()
    with closing(Worker()) as worker:
        with pytest.raises(InputError, match="cannot send the work"):
            worker.call(lambda: lock.locked())
        assert worker.call(lambda number: factor * number, 2) == 6
