"""The store as a whole: what a process opens once and shares among its threads."""

from ssnfit.config.settings import DAY, Settings
from ssnfit.store.changes import ChangeFeed
from ssnfit.store.database import Database
from ssnfit.store.datasets import Datasets
from ssnfit.store.errors import Unavailable
from ssnfit.store.fits import Fits
from ssnfit.store.metrics import Metrics
from ssnfit.store.predictions import Predictions
from ssnfit.store.quotas import Quotas
from ssnfit.store.tasks import Tasks
from ssnfit.store.vault import Vault
from ssnfit.store.warm_starts import WarmStarts


class Store:
    """Opening connects to nothing. Methods block, and raise the errors of `store.errors`."""

    def __init__(self, settings: Settings) -> None:
        if settings.redis_url is None:
            raise Unavailable("No Redis is named. Set SSNFIT_REDIS_URL, or use `ssnfit serve`.")
        self.settings = settings
        self.database = Database(settings.redis_url)
        self.vault = Vault(self.database, settings)
        self.quotas = quotas = Quotas(self.database, settings)
        self.datasets = Datasets(self.database, self.vault, quotas)
        self.fits = Fits(self.database, self.vault, self.datasets, quotas, settings)
        self.predictions = Predictions(self.database, self.vault, quotas, settings)
        self.tasks = Tasks(self.database, settings)
        self.warm_starts = WarmStarts(self.database, settings)

    def change_feed(self) -> ChangeFeed:
        return ChangeFeed(self.database)

    def count_workers(self) -> int:
        return int(self.database.call("count_workers"))

    def metrics(self) -> Metrics:
        return Metrics.read(self.database)

    def tidy(self) -> None:
        """Drop what has outlived its retention, then the blobs that nothing holds."""
        self.vault.blobs.sweep_scratch()
        for command, days in (
            ("expire_fits", self.settings.fit_retention_days),
            ("expire_predictions", self.settings.prediction_retention_days),
            ("expire_datasets", self.settings.dataset_retention_days),
        ):
            while days and self.database.call(command, seconds=days * DAY):
                pass
        while self.warm_starts.trim():
            pass
        while self.vault.collect_one():
            pass

    def close(self) -> None:
        self.database.close()
