"""What can go wrong with a cluster."""


class ClusterError(ValueError):
    """The cluster is described wrongly or is unfit for the work. Raised before any work."""


class ClusterLost(RuntimeError):
    """The cluster went away in the middle of a run."""
