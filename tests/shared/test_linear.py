"""scipy frees a sparse LU only on the thread that made it."""

import threading
from concurrent.futures import ThreadPoolExecutor

from scipy import sparse

from tieline_core import linear


def test_a_factor_dropped_elsewhere_is_freed_by_its_own_thread(monkeypatch):
    freed_on = []

    class Witness:
        def __del__(self):
            freed_on.append(threading.get_ident())

    monkeypatch.setattr(linear, "splu", lambda matrix, **options: Witness())
    with ThreadPoolExecutor(1) as worker:
        maker, held = worker.submit(threading.get_ident).result(), []
        worker.submit(lambda: held.append(linear.SusceptanceFactor(sparse.eye_array(2)))).result()
        held.clear()
        assert freed_on == []
        worker.submit(lambda: bool(linear.SusceptanceFactor(sparse.eye_array(2)))).result()
    assert freed_on == [maker, maker]
