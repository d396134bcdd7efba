"""`ssnfit worker`: one worker alone."""

import argparse

from store.service import Store
from store.settings import Settings
from worker.rq_worker import FitWorker


def run(settings: Settings, args: argparse.Namespace) -> int:
    return 0 if FitWorker(Store(settings)).run() else 1
