"""The student's layer sizes."""

from pydantic import Field

from n2g_edge.models.network.sizes import FeatureSizes

STUDENT = "student"
STUDENT_LAYERS = ("filters", "lstm1", "output")


class StudentSizes(FeatureSizes):
    filters: int = Field(default=4, ge=2, le=64, multiple_of=2, description="filters for each lead")
    taps: int = Field(default=32, ge=3, le=256, description="length of a filter")
    hidden: int = Field(default=12, ge=1, le=128, description="LSTM units")
