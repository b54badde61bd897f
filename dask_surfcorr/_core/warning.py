"""A reason to doubt a result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ResultWarning:
    code: str  # stable, for programs
    value: float  # the figure that raised it
    finding: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.finding} {self.remedy}"
