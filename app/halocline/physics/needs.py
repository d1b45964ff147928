"""What a case needs of its scheme."""

from dataclasses import dataclass

FLOW, TRANSPORT = 0, 1
"""The two parts of a scheme."""


@dataclass(frozen=True)
class Need:
    """A primitive that the flow's or the transport's formulation must have."""

    part: int
    primitive: str
    """The name of a method of the formulation, or of an attribute that must be true."""
    key: str
    what: str
    """For the message: the key that asks for it, and what that states."""
    is_optional: bool = False
    """Whether a scheme that lacks it may run all the same."""
    refusal: str = "{cause}"
