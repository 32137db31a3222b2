"""The operators. Importing one registers it under its `kind`."""

from n2g_edge.graph.ops.affine import Affine
from n2g_edge.graph.ops.biquad import Biquad
from n2g_edge.graph.ops.convolution import Convolution, Convolution8
from n2g_edge.graph.ops.convolution_2d import Convolution2d, Convolution2d8
from n2g_edge.graph.ops.dense import Dense
from n2g_edge.graph.ops.divide import Divide, Fraction
from n2g_edge.graph.ops.filter_bank import FilterBank, StridedFilters
from n2g_edge.graph.ops.forward_filter import ForwardFilter
from n2g_edge.graph.ops.gru import Gru
from n2g_edge.graph.ops.gru_reset_first import GruResetFirst
from n2g_edge.graph.ops.heartbeat_blanker import HeartbeatBlanker
from n2g_edge.graph.ops.layout import Concat, Constant, Flatten, Fold, Select, TakeRows
from n2g_edge.graph.ops.line_monitor import LineMonitor
from n2g_edge.graph.ops.lock_flag import LockFlag
from n2g_edge.graph.ops.logarithm import Logarithm
from n2g_edge.graph.ops.lookup import Lookup
from n2g_edge.graph.ops.lstm import Lstm, Lstm8
from n2g_edge.graph.ops.matrix_product import MatrixProduct
from n2g_edge.graph.ops.maximum import ArgMax, MaxPool
from n2g_edge.graph.ops.monitor import Monitor
from n2g_edge.graph.ops.multiply import Multiply
from n2g_edge.graph.ops.pool import SlidingMax, SlidingPower, SlidingSum
from n2g_edge.graph.ops.pool_2d import SlidingMax2d, SlidingSum2d
from n2g_edge.graph.ops.power_pool import PowerPool
from n2g_edge.graph.ops.rearrange import Rearrange
from n2g_edge.graph.ops.rescale import Rescale
from n2g_edge.graph.ops.run_length import RunLength
from n2g_edge.graph.ops.softmax import Softmax
from n2g_edge.graph.ops.spectrum_monitor import SpectrumMonitor
from n2g_edge.graph.ops.subtract_median import SubtractMedian
from n2g_edge.graph.ops.threshold import Threshold
from n2g_edge.graph.ops.tone_canceller import PulseCanceller, ToneCanceller
from n2g_edge.graph.ops.trees import Trees
from n2g_edge.graph.ops.window import Window

__all__ = [
    "Affine",
    "ArgMax",
    "Biquad",
    "Concat",
    "Constant",
    "Convolution",
    "Convolution2d",
    "Convolution2d8",
    "Convolution8",
    "Dense",
    "Divide",
    "FilterBank",
    "Flatten",
    "Fold",
    "ForwardFilter",
    "Fraction",
    "Gru",
    "GruResetFirst",
    "HeartbeatBlanker",
    "LineMonitor",
    "LockFlag",
    "Logarithm",
    "Lookup",
    "Lstm",
    "Lstm8",
    "MatrixProduct",
    "MaxPool",
    "Monitor",
    "Multiply",
    "PowerPool",
    "PulseCanceller",
    "Rearrange",
    "Rescale",
    "RunLength",
    "Select",
    "SlidingMax",
    "SlidingMax2d",
    "SlidingPower",
    "SlidingSum",
    "SlidingSum2d",
    "Softmax",
    "SpectrumMonitor",
    "StridedFilters",
    "SubtractMedian",
    "TakeRows",
    "Threshold",
    "ToneCanceller",
    "Trees",
    "Window",
]
