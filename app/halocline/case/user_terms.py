"""The terms that a Python caller adds to a case's equations."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from halocline.errors import InputError, suggest

FLOW = "flow"
TermFunction = Callable[[Any], Any]
"""Takes the fields, as `halocline.model.user_terms.TermArguments`, and returns UFL."""


class Terms(dict[str, TermFunction]):
    """A function for some of the scalars, by name, and for the force under `"flow"`."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Other ranks have their own copy of the functions, which need not be picklable.
        return Terms, ()

    @classmethod
    def checked(cls, given: Mapping[str, TermFunction] | None, scalars: Collection[str]) -> "Terms":
        """Return a caller's terms, and refuse any that fits no equation."""
        if not isinstance(given, Mapping | None):
            raise InputError('terms: should be a dictionary of functions, as in {"flow": drag}')
        known = [*scalars, FLOW]
        for name, term in (given or {}).items():
            if name not in known:
                raise InputError(
                    f"terms: no equation is called '{name}'. {suggest(str(name), known)}"
                )
            if not callable(term):
                raise InputError(
                    f"terms: '{name}' should be a function of the fields, such as lambda s: 0"
                )
        return cls(given or {})
