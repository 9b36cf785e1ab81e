"""The usual designs of a QRAM, each as a `Circuit`. Copy one to start a design of your own."""

from jqram.architectures.bucket_brigade import bucket_brigade
from jqram.architectures.fanout import fanout
from jqram.architectures.hybrid import hybrid
from jqram.architectures.qrom import qrom
from jqram.architectures.select_swap import select_swap

__all__ = ["bucket_brigade", "fanout", "hybrid", "qrom", "select_swap"]
