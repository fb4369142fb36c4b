"""Models that are large in one way: many uncoupled parts, many states, or many disturbances."""

import re
from typing import Any

Model = dict[str, Any]


def copies(model: Model, count: int) -> Model:
    """Uncoupled copies of an ODE with a box by name and known parameters. The spec is left out."""
    state = re.compile(rf"\b(?:{'|'.join(model['states'])})\b")

    def copied(by_state: dict[str, Any], rename: bool) -> dict[str, Any]:
        return {
            f"{name}_{k}": state.sub(rf"\g<0>_{k}", str(value)) if rename else value
            for k in range(count)
            for name, value in by_state.items()
        }

    box = copied(model["initial"]["box"], rename=False)
    dynamics = copied(model["dynamics"], rename=True)
    shared = {key: model[key] for key in ("parameters", "horizon") if key in model}
    return {"states": list(box), "dynamics": dynamics, "initial": {"box": box}} | shared


def ring(n: int) -> Model:
    """Each state is moved by both of its neighbours."""
    dynamics = {
        f"x{i}": f"-x{i} + 0.3*sin(x{(i + 1) % n}) + 0.2*x{(i - 1) % n}^2" for i in range(n)
    }
    initial = {"box": [[0.5, 0.52]] * n}
    return {"states": list(dynamics), "dynamics": dynamics, "initial": initial, "horizon": 2}


def disturbed_spring(count: int) -> Model:
    """A cubic spring under a sum of disturbances."""
    disturbances = {f"w{i}": [-1e-4, 1e-4] for i in range(count)}
    return {
        "states": ["x", "y"],
        "dynamics": {"x": "y", "y": " + ".join(["-x - 0.5*y - 0.1*x^3", *disturbances])},
        "disturbances": disturbances,
        "initial": {"box": [[0.5, 0.52]] * 2},
        "horizon": 5,
    }
