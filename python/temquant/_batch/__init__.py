"""Archives of recordings, processed locally or on Dask."""

from temquant._batch.cluster import WAIT, Cluster
from temquant._batch.encoding import Encoding
from temquant._batch.folders import SUMMARY
from temquant._batch.job import Job, Row
from temquant._batch.local import Local
from temquant._batch.run import BatchResult, Runner, run_batch

__all__ = ["SUMMARY", "WAIT", "BatchResult", "Cluster", "Encoding", "Job", "Local", "Row", "Runner", "run_batch"]
