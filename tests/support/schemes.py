from halocline.case.schemes import FLOW_FORMULATIONS, SCHEMES

VISCOUS_TERMS = {
    name: "symmetric" if flow.implementation.get("has_symmetric_stress") else "gradient"
    for name, flow in FLOW_FORMULATIONS.items()
}
MIXED_SCHEMES = {name: parts for name, parts in SCHEMES.items() if name != "stabilised"}
"""The papers' five, and `divergence-free`. The stabilised scheme has tables of its own."""
