"""Archives of recordings, processed locally or on Dask."""

from temquant._batch.cluster import WAIT, Cluster
from temquant._batch.folders import SUMMARY
from temquant._batch.job import Comparing, Encoding
from temquant._batch.local import Local
from temquant._batch.run import Outcome, Runner, run_batch

__all__ = ["SUMMARY", "WAIT", "Cluster", "Comparing", "Encoding", "Local", "Outcome", "Runner", "run_batch"]
