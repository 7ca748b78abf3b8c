"""The process from which the command's workers are forked. Importing this module makes it ready for any task."""

import gc
import importlib

from coastgrid.cluster.process import import_for_good, tune_for_tasks

# Dask imports pandas in each worker, to report its version.
_MODULES = "distributed", "pandas", "coastgrid.api.job.execution", "coastgrid.query.volumes.totals", "laspy"

tune_for_tasks()
for _module in _MODULES:
    import_for_good(_module)
importlib.import_module("coastgrid.geometry.compiled").warm_up()
gc.freeze()  # so that the workers go on sharing this memory
