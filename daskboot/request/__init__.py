"""The validated, frozen request."""

from daskboot.request.arguments import make_request
from daskboot.request.record import ALGORITHMS, KERNELS, Method, Output, Request

__all__ = ["ALGORITHMS", "KERNELS", "Method", "Output", "Request", "make_request"]
