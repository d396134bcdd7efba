"""`ssnfit worker`: one worker alone."""

import argparse

from store.settings import Settings
from worker.compute_handle import ComputeHandle


def run(settings: Settings, args: argparse.Namespace) -> int:
    compute = ComputeHandle(settings)
    # Imported while the compute process loads, which shortens every restart.
    from store.service import Store
    from worker.rq_worker import FitWorker

    return 0 if FitWorker(Store(settings), compute).run() else 1
