"""The usual designs of a QRAM, each as a `Circuit`. Copy one to start a design of your own."""

from jqram.architectures.bucket_brigade import bucket_brigade

__all__ = ["bucket_brigade"]
