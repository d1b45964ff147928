"""A validated case."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import tomli_w

from halocline.case.registry import TERMS
from halocline.case.schema import Document, Region
from halocline.case.user_terms import Terms
from halocline.closures.base import Closure
from halocline.closures.registry import closure_named
from halocline.errors import InputError, MeshError, suggest
from halocline.expressions import parameters
from halocline.expressions.parsing import INTERNAL, OF_FLOW, OF_GAS, SWIRL, names, parse
from halocline.files.geo import vet
from halocline.keys.entries import AnyDimension, entries, leaves
from halocline.keys.types import Source
from halocline.physics.terms.base import Term
from halocline.physics.terms.fluid import Fluid


def for_dimension(value: Any, dimension: int) -> Any:
    """Return a coefficient for a mesh. A matrix of dispersion has three axes until then."""
    if isinstance(value, AnyDimension) and dimension == 2:
        return value.in_plane
    is_matrix = isinstance(value, list) and isinstance(value[0], list)
    return [row[:dimension] for row in value[:dimension]] if is_matrix else value


@dataclass(frozen=True)
class Case:
    """A case file's content (`spec`), its short name, and its origin for messages."""

    spec: Document
    name: str
    origin: str
    scheme_note: str = field(default="", compare=False)
    """Why its scheme is not the default, if that was chosen for it."""
    terms: Terms = field(default_factory=Terms, compare=False)
    """What the Python caller of one run adds to its equations."""
    as_written: Document | None = field(default=None, compare=False)
    """The content before dispersion, sources and a third component became plain coefficients."""
    mesh_note: str = field(default="", compare=False)
    """How its mesh was chosen, if it gave no `cells`."""

    @property
    def written(self) -> Document:
        """Return the content in the user's own terms."""
        if self.as_written is None:
            return self.spec
        physics = ("flow", "scalars", "region", "boundary", "exact")
        return self.spec.model_copy(update={key: getattr(self.as_written, key) for key in physics})

    @property
    def has_swirl(self) -> bool:
        """Tell whether a 2D mesh carries a third component of the velocity, as the scalar `u_z`."""
        return self.spec.flow.components == 3 and SWIRL in self.spec.scalars

    @property
    def reference_density(self) -> Source:
        """Return what pressures and forces have been divided by, as an expression: 1 if nothing."""
        return Fluid(self).reference("density") if self.spec.fluid else 1.0

    @property
    def closure(self) -> type[Closure] | None:
        """Return its turbulence closure, if it has one."""
        try:
            return closure_named(self.spec.turbulence.model) if self.spec.turbulence else None
        except LookupError as error:
            raise self.error("turbulence.model", str(error)) from None

    @property
    def has_initial_value(self) -> bool:
        """Tell whether it gives some field a value to start from."""
        given = [self.spec.flow.initial, *(table.initial for table in self.spec.scalars.values())]
        return any(initial is not None for initial in given)

    @property
    def physics(self) -> list[Term]:
        """Return the terms that its equations may have."""
        return [term(self) for term in TERMS]

    def uses(self, value: Any) -> set[str]:
        """Return the built-in names that a value, vector or matrix uses."""
        used = (name for entry in leaves(value) for name in names(parse(entry)))
        return {name.removeprefix(INTERNAL) for name in used if self.means_built_in(name)}

    def follows_state(self, value: Any) -> bool:
        """Tell whether a value, vector or matrix depends on the scalars or on the flow."""
        used = {name for entry in leaves(value) for name in names(parse(entry))}
        return bool(used & self.spec.scalars.keys() or self.uses(value) & {*OF_FLOW, *OF_GAS})

    @cached_property
    def used_names(self) -> set[str]:
        """Return every name in its expressions."""
        values = (entry.value for entry in entries(self.spec))
        return {name for value in leaves(list(values)) for name in names(parse(value))}

    @property
    def names_scheme(self) -> bool:
        """Tell whether the case itself chose its scheme."""
        return "name" in self.spec.scheme.model_fields_set and not self.scheme_note

    def error(self, key: str, cause: str) -> InputError:
        """Return the error for one of its keys, with the file's name and the cause."""
        if self.has_swirl:
            key = key.replace(f"scalars.{SWIRL}", "flow").replace(
                "flow.diffusivity", "flow.viscosity"
            )
        return InputError(f"{self.origin}: {key}: {cause}")

    def refuse_unknown_scalars(self, key: str, given: Iterable[str], *others: str) -> None:
        """Refuse names below a key that are no scalar's. `others` are suggested too."""
        for name in (name for name in given if name not in self.spec.scalars):
            known = [*self.spec.scalars, *others]
            raise self.error(f"{key}.{name}", f"unknown scalar. {suggest(name, known)}")

    @cached_property
    def parameters(self) -> dict[str, float]:
        """Return the value of each parameter."""
        try:
            return parameters.resolve(self.spec.parameters)
        except parameters.ParameterError as error:
            raise self.error(f"parameters.{error.name}", str(error)) from None

    @cached_property
    def geometry_parameters(self) -> set[str]:
        """Return the parameters that its `.geo` file declares."""
        if not (self.spec.mesh.suffix == ".geo" and self.spec.parameters):
            return set()
        try:
            declared = vet(Path(str(self.spec.mesh.file))).declared
        except (MeshError, InputError, OSError):
            # Reading the mesh reports this. A stored run needs its file no more.
            return set()
        return declared & self.spec.parameters.keys()

    def number(self, source: Source) -> float:
        """Return the value of an expression in the parameters."""
        return parameters.evaluate(parse(source), self.parameters)

    def numbers(self, sources: list[Source] | None) -> list[float]:
        """Return the values of several expressions in the parameters; none for a key left out."""
        return [self.number(source) for source in sources or ()]

    def is_constant(self, source: Any) -> bool:
        """Tell whether a value, vector or matrix depends on the parameters alone."""
        return all(names(parse(entry)) <= {"pi", *self.spec.parameters} for entry in leaves(source))

    def is_zero(self, source: Any) -> bool:
        """Tell whether a value, vector or matrix is 0 whatever the position, time and state."""
        is_fixed = source is not None and self.is_constant(source)
        return is_fixed and not any(map(self.number, leaves(source)))

    def lacks(self, region: Region, scalar: str) -> bool:
        """Tell whether a scalar is absent from a region."""
        table = region.scalars.get(scalar)
        return bool(table and region.solid and (table.absent or self.is_zero(table.diffusivity)))

    def means_built_in(self, name: str) -> bool:
        """Tell whether a name has its built-in meaning in this case.

        A parameter or a scalar keeps its name, though a later built-in has it too.
        """
        return name not in self.spec.parameters and name not in self.spec.scalars

    def to_dict(self) -> dict[str, Any]:
        """Return every key with its value, defaults included."""
        tables = self.written.model_dump(exclude_none=True)
        if "every" not in self.spec.output.model_fields_set:
            # Its default depends on how time steps are chosen.
            del tables["output"]["every"]
        for key in ("advection", "capacity") if self.spec.fluid else ():
            if key not in self.written.scalars["T"].model_fields_set:
                del tables["scalars"]["T"][key]
        return tables

    def to_toml(self) -> str:
        """Return the case as the text of a case file, defaults included."""
        return tomli_w.dumps(self.to_dict())
