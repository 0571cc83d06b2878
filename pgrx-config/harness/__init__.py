"""Private PostgreSQL servers with the extension staged, for the tests, demo and benchmark."""

from harness.cluster import Cluster, Connection
from harness.installation import Installation
from harness.tools import CACHE, ROOT

__all__ = ["CACHE", "ROOT", "Cluster", "Connection", "Installation"]
