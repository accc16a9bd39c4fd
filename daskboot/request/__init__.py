"""The validated, frozen request."""

from daskboot.request.arguments import make_request
from daskboot.request.record import ALGORITHMS, KERNELS, Request
from daskboot.schemes import Method

__all__ = ["ALGORITHMS", "KERNELS", "Method", "Request", "make_request"]
