"""What `torch-rcga run` prints. Like all of the command line, it loads torch only when it must."""

import json
import math
from typing import TYPE_CHECKING, Any

from torch_rcga._cli.options import with_flags

if TYPE_CHECKING:
    from torch_rcga import Front, Result


def as_text(result: "Result | Front") -> str:
    from torch_rcga import Front

    text = with_flags(str(result))
    if isinstance(result, Front):
        text += "\nThe points themselves are printed by --json, and saved by --out."
    return text


def as_json(result: "Result | Front") -> str:
    from torch_rcga import Front

    values = _of_a_front(result) if isinstance(result, Front) else _of_one_objective(result)
    values |= {
        "runs": result.runs.tolist(),
        "evaluations": result.evaluations.tolist(),
        "status": result.status,
        "seed": result.seed,
        "version": result.version,
        "notes": [with_flags(note) for note in result.notes],
    }
    return json.dumps({name: _plain(value) for name, value in values.items()})


def _of_one_objective(result: "Result") -> dict[str, Any]:
    values = {
        "fun": result.fun,
        "x": result.x.tolist(),
        "run_fun": result.run_fun.tolist(),
        **{name: result.summary()[name] for name in ("mean", "median", "best", "worst", "std")},
    }
    if result._space is not None and result.params is not None:
        values["params"] = result._space.plain_params(result.x.cpu().numpy())
    return values


def _of_a_front(front: "Front") -> dict[str, Any]:
    values = {
        "directions": front.directions,
        "fun": front.fun.tolist(),
        "x": front.x.tolist(),
        "feasible": front.feasible.tolist(),
    }
    if front._space is not None:
        values["params"] = [front._space.plain_params(x) for x in front.x.cpu().numpy()]
    return values


def _plain(value: Any) -> Any:
    """Put None in place of NaN and the infinities, which JSON lacks."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
