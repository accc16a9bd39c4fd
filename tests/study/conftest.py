from tests.clusters.support import spawn, usual_signals

__all__ = ["spawn", "usual_signals"]
