from tests.clusters.support import spawn

__all__ = ["spawn"]
