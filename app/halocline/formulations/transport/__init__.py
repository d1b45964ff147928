"""The transport formulations."""

from halocline.formulations.transport.base import MixedTransport, Transport, inverse

__all__ = ["MixedTransport", "Transport", "inverse"]
