"""What a turbulence closure declares."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

GIVEN = (
    *("viscosity", "speed", "strain_rate", "u_x", "u_y", "u_z", "stratification"),
    *("wall_distance", "cell_size", "node_spacing", "typical_speed", "typical_length"),
)
"""The names that every formula may use. docs/turbulence.md says what each means."""
AT_INLET, AT_WALL = ("intensity", "length"), ("y_plus",)
VARIATION = "_variation"
"""After a scalar's name, the square of its change across a cell."""


@dataclass(frozen=True)
class ClosureScalar:
    """A scalar c of a closure, with `dc/dt + u.grad c - div((viscosity + diffusivity) grad c) = s`.

    Attributes:
        diffusivity: Its eddy diffusivity.
        source: The source s. Far from a steady state the closure's definitions are lagged, and only
            the scalars that this formula spells out are implicit. So write a sink here.
        initial: Its first guess, or its value at t = 0. It may use no scalar and no definition.
        inlet: Its value where fluid enters. It may also use `intensity` and `length`.
        size: The size of its differences, from `typical_speed` and `typical_length`.
        wall: Its value at a wall, which may also use `y_plus`. With None it has no flux there.
        is_logarithm: Whether it is the logarithm of a quantity. Otherwise it should be positive.
        start: Its value at t = 0, if that is not `initial`. It should follow the local `speed`.
    """

    diffusivity: str
    source: str
    initial: str
    inlet: str
    size: str
    wall: str | None = None
    is_logarithm: bool = False
    start: str | None = None

    def quantity(self, name: str) -> str:
        """Return its key in `turbulence.initial`: for a logarithm `log_NAME`, that is NAME."""
        return name.removeprefix("log_") if self.is_logarithm else name


class Closure:
    """A model of the eddy viscosity. Subclass it, and pass the subclass to `register_closure`.

    Its formulas are expressions as in a case file. They may use the flow, the closure's scalars and
    definitions, and the case's parameters.

    Attributes:
        name: The value of `turbulence.model` that picks it.
        definitions: Named formulas, each of which may use those before it.
        eddy_viscosity: The kinematic eddy viscosity.
        largest_eddy_viscosity: A smooth bound on that, for the penalty on jumps between cells.
            Left out, it is the eddy viscosity itself.
        scalars: The scalars that the flow carries for it, by name.
        fields: The formulas of its output fields, besides the eddy viscosity.
        has_wall_law: Whether no-slip walls take the law of the wall, for friction and for each
            scalar. Otherwise the mesh must resolve the viscous sublayer.
        needs_time: Whether it models only the eddies below the mesh, in a run in time.
    """

    name: str
    definitions: Mapping[str, str] = {}
    eddy_viscosity: str
    largest_eddy_viscosity: str | None = None
    scalars: Mapping[str, ClosureScalar] = {}
    fields: Mapping[str, str] = {}
    has_wall_law = False
    needs_time = False

    @classmethod
    def formulas(cls) -> Iterator[tuple[str, str, set[str]]]:
        """Yield each formula's place and text, and the closure's names that it may use."""
        known = {*GIVEN, *cls.scalars, *(name + VARIATION for name in cls.scalars)}
        for name, text in cls.definitions.items():
            yield f"definitions.{name}", text, set(known)
            known.add(name)
        yield "eddy_viscosity", cls.eddy_viscosity, known
        yield "largest_eddy_viscosity", cls.largest_eddy_viscosity or "0", known
        for name, text in cls.fields.items():
            yield f"fields.{name}", text, known
        for name, scalar in cls.scalars.items():
            yield f"scalars.{name}.diffusivity", scalar.diffusivity, known
            yield f"scalars.{name}.source", scalar.source, known
            yield f"scalars.{name}.initial", scalar.initial, {*GIVEN}
            yield f"scalars.{name}.start", scalar.start or "0", {*GIVEN}
            yield f"scalars.{name}.inlet", scalar.inlet, {*GIVEN, *AT_INLET}
            yield f"scalars.{name}.wall", scalar.wall or "0", {*GIVEN, *AT_WALL}
            yield f"scalars.{name}.size", scalar.size, {"typical_speed", "typical_length"}
