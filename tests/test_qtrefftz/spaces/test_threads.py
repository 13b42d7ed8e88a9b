import threading
import time

import pytest

from qtrefftz.driver.threads import for_each_chunk


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
def test_a_failure_stops_chunks_that_have_begun(failure):
    begun, stopped, started = threading.Event(), threading.Event(), []

    def work(chunk):
        started.append(chunk)
        if threading.current_thread() is threading.main_thread():
            begun.wait()
            raise failure
        try:
            begun.set()
            for _ in range(10_000):
                time.sleep(0.01)
        finally:
            stopped.set()

    with pytest.raises(failure):
        for_each_chunk(work, 100, 1, threads=2)
    assert stopped.wait(50)
    assert len(started) == 2
