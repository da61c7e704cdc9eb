"""A program ends normally while its daemon threads are inside the extension."""

from checks import run_python

PROGRAM = """
import sys, threading, time
import numpy as np
import proxflock as pf

P, q = np.eye(12) + 0.2, np.random.default_rng(0).normal(size=(20_000, 12))
options = {"device": sys.argv[1], "threads": 1}

def nap():
    inside.wait()
    while True:
        time.sleep(0.001)

class Slow:
    def __array__(self, dtype=None, copy=None):
        nap()

def solve():
    inside.wait()
    while True:
        pf.solve(P, q[:2], lb=0, **options)

works = [
    solve,
    lambda: pf.solve(P, Slow()),
    lambda: pf.solve(P, np.tile(q, (10, 1)), lb=0, method="interior", threads=1, progress=lambda *_: nap()),
    lambda: pf.mpc.NonlinearController(lambda x, u: nap(), [1], [1], 2, **options).step([1.0]),
    lambda: pf.prox.ppa(lambda x, *_: nap(), [1.0]),
]
inside = threading.Barrier(len(works) + 1, timeout=60)
for work in works:
    threading.Thread(target=work, daemon=True).start()
inside.wait()

class Lingers:
    def __del__(self, sleep=time.sleep):
        sleep(0.2)  # The threads ask for the GIL while the interpreter shuts down.

sys.lingers = Lingers()
"""


def test_daemon_threads_at_exit(device):
    run_python("-c", PROGRAM, device, timeout=120)
