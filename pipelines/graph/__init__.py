"""From cells to Dask tasks.

    inputs -> fits, if any -> pilot -> one task per randomization -> merge and measure

All of it runs on workers, and the driver only decides what comes next. A worker that can reach the
store reads and writes it. For the others the driver passes the bytes on, so a cluster needs no
shared file system. Under a budget the driver also fits the surrogate, and stores every value.

work        a task, and what the dispatcher takes
tasks       the pilot and the replications, on a worker
merging     from stored tails to a cell's outcome, on a worker
helpers     lending parts of a long pilot to idle workers
pieces      how replications are cut into tasks
job         the steps from what is stored to the outcomes of the cells that share a pilot
backlog     the jobs that are left, of which cheap ones share a task
budgeted    the steps of a cell under max_evaluations
steering    its surrogate, on the driver
spending    its count of evaluations, their tasks and their retries
evaluating  those tasks, on a worker
fits        the fits to data, and the order of the work that waits for them
refits      the fits of one draw of a bootstrap
draws       a task for each draw, once the cells are finished
copying     the dataset `samples`
access      how a task gets at the store
sending     how tasks and their inputs travel
dispatch    keeping a bounded number of tasks in flight, and surviving their failures
crashes     why a task kills its workers
"""
