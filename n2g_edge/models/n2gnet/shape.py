"""The layer sizes of N2GNet and its ablations. The defaults are the reference shape."""

from typing import Self

from pydantic import Field, model_validator

from n2g_edge.models.network.sizes import FeatureSizes


class Sizes(FeatureSizes):
    slices: int = Field(default=47, ge=1, le=200, description="steps in the window")
    squeeze: int = Field(default=8, ge=1, le=128, description="squeeze-excitation units")
    layers: int = Field(default=3, ge=1, le=6, description="LSTM layers")
    hidden: int = Field(default=32, ge=1, le=128, description="LSTM units in each direction")
    head: int = Field(default=16, ge=2, le=128, multiple_of=2, description="width of the head's first layer")
    merge: int = Field(default=4, ge=1, le=32, description="width of the head's second layer")


class Shape(Sizes):
    """Sizes, and which of the paper's blocks are present."""

    divide: bool = True
    excite: bool = True
    recur: bool = True

    @model_validator(mode="after")
    def _filters_pair_up(self) -> Self:
        if self.divide and self.filters % 2:
            raise ValueError("filters must be even, since one half divides the other")
        return self
