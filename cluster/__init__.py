"""Where the tasks run. Dask is imported only when a connection is made.

placement   the user's choice, checked, and the client that it leads to
local       worker processes on this machine, on loopback
versions    finding workers that lack tailsweep or have another version
"""

from .errors import ClusterError, ClusterLost
from .placement import Placement

__all__ = ["ClusterError", "ClusterLost", "Placement"]
