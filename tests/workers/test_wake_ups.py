"""Which of a local pool's idle processes a wake-up goes to."""

import multiprocessing
import os
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait

from cubemill.workers.transport.process import await_wake_up, write_wake_ups


def test_the_preferred_process_is_woken_first_and_another_only_by_a_second_wake_up():
    incoming, outgoing = multiprocessing.Pipe(duplex=False)
    os.set_blocking(incoming.fileno(), False)
    with incoming, outgoing, ThreadPoolExecutor(2) as pool:
        other, preferred = (pool.submit(await_wake_up, incoming, delay) for delay in (1, 0))
        write_wake_ups(outgoing, 1)
        first = wait([other, preferred], 30, FIRST_COMPLETED).done
        later = wait([other], 1.5).done
        write_wake_ups(outgoing, 1)
        other.result(30)
    assert (first, later) == ({preferred}, set())
