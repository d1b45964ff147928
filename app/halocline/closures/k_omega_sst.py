"""The k-omega SST model of Menter, Kuntz and Langtry (2003), with buoyancy."""

from halocline.closures.base import Closure, ClosureScalar

_INLET_K = "(1.5*(intensity*speed)^2 + (1e-4*typical_speed)^2)"
_FIRST_K = "(0.1*typical_speed)^2"
_STARTING_K = "(0.1*speed)^2"
_AT_REST = "1e-3*typical_speed^2/viscosity/(1 + (1e3*speed/typical_speed)^2)"
"""An omega at which the least k gives under a thousandth of the viscosity."""


class KOmegaSst(Closure):
    """Transport of k and of the logarithm of omega, which keeps omega positive."""

    name = "k-omega-sst"
    has_wall_law = True
    definitions = {
        "least_k": "1e-6*typical_speed^2",
        "positive_k": "(k + sqrt(k^2 + least_k^2))/2 + 1e-6*least_k",
        "omega": "exp(log_omega)",
        "S2": "2*strain_rate^2 + (1e-6*typical_speed/typical_length)^2",
        "cross": "2*0.856*dot(grad(k), grad(log_omega))",
        # As a definition this is lagged at first. Linearised, it blows up in coarse wall cells.
        "slope": "dot(grad(log_omega), grad(log_omega))",
        "outer": "sqrt(positive_k)/(0.09*omega*wall_distance)",
        "viscous": "500*viscosity/(omega*wall_distance^2)",
        "crossing": "4*0.856*positive_k/wall_distance^2"
        "/max(cross, (1e-6*typical_speed/typical_length)^2)",
        "F1": "tanh(min(min(max(outer, viscous), crossing), 2)^4)",
        "F2": "tanh(min(max(2*outer, viscous), 4)^2)",
        "rate": "max(omega, sqrt(S2)*F2/0.31)",
        "nu_t": "positive_k/rate",
        "shear": "min(S2, 10*0.09*omega*rate)",
        "production": "shear + max(-stratification, 0)",
        # It vanishes as the square of the cells' size, and keeps k from swinging below zero.
        "smoothing": "0.3*k_variation/sqrt(k^2 + k_variation + least_k^2)/omega",
    }
    eddy_viscosity = "nu_t"
    largest_eddy_viscosity = "positive_k/omega"
    scalars = {
        "k": ClosureScalar(
            diffusivity="(1 - 0.15*F1)*nu_t + smoothing",
            source="nu_t*production - (0.09*exp(log_omega) + max(stratification, 0)/rate)*k",
            initial=f"{_FIRST_K}*min(1, {_FIRST_K}*(wall_distance/(20*viscosity))^2)",
            inlet=_INLET_K,
            size=_FIRST_K,
            start=f"{_STARTING_K}*min(1, {_STARTING_K}*(wall_distance/(20*viscosity))^2)",
        ),
        "log_omega": ClosureScalar(
            diffusivity="(0.856 - 0.356*F1)*nu_t + smoothing",
            source="((0.44 + (5/9 - 0.44)*F1)*production + (1 - F1)*cross)/exp(log_omega)"
            " - (0.0828 - 0.0078*F1)*exp(log_omega)"
            " + (viscosity + (0.856 - 0.356*F1)*nu_t)*slope",
            initial="ln(80*viscosity/wall_distance^2"
            f" + sqrt({_FIRST_K})/(0.09^0.25*0.41*min(wall_distance, typical_length)))",
            inlet=f"ln(sqrt({_INLET_K})/(0.09^0.25*length))",
            wall="ln(viscosity/wall_distance^2) + ln(80^2 + (y_plus/(0.3*0.41))^2)/2",
            size="1",
            is_logarithm=True,
            start=f"ln(80*viscosity/wall_distance^2 + {_AT_REST}"
            f" + sqrt({_STARTING_K})/(0.09^0.25*0.41*min(wall_distance, typical_length)))",
        ),
    }
    fields = {"k": "positive_k", "omega": "omega"}
