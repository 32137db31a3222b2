"""The student's layer sizes."""

from pydantic import Field

from n2g_edge.models.network.sizes import FeatureSizes

STUDENT = "student"


class StudentSizes(FeatureSizes):
    filters: int = Field(default=4, ge=2, le=64, multiple_of=2, description="filters for each lead")
    taps: int = Field(default=32, ge=3, le=256, description="length of a filter, in samples at 211 Hz")
    hidden: int = Field(default=12, ge=0, le=128, description="LSTM units; 0 reads the powers by one layer")
    pool: int = Field(default=3, ge=1, le=40, description="steps over which power is averaged")
    rows: int = Field(default=4, ge=0, le=64, description="filter outputs a step; 0 computes them all")
    direct: bool = Field(default=True, description="the filters read the ADC, with no IIR stage before them")

    @property
    def layer_names(self) -> list[str]:
        return ["filters", *(["lstm1"] if self.hidden else []), "output"]
