from halocline.case.schemes import FLOW_FORMULATIONS

VISCOUS_TERMS = {
    name: "symmetric" if flow.implementation.get("has_symmetric_stress") else "gradient"
    for name, flow in FLOW_FORMULATIONS.items()
}
