"""From cells to Dask tasks, and from their results to the store.

    inputs -> fits, if any -> pilot -> one task per randomization -> merge

Workers compute and the driver alone reads files and writes the store, so a cluster needs no shared
file system. Merging is a few additions, and happens in the driver as the tails arrive.

tasks       what runs on a worker
pieces      how replications are cut into tasks, and put together again
job         the steps from nothing to the outcomes of the cells that share a pilot
fits        the fits to data, and the order of the work that waits for them
dispatch    keeping a bounded number of tasks in flight, and surviving their failures
crashes     why a task kills its workers
"""
