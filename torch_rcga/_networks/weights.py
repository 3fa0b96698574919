"""Where each evolved parameter of a module lies in a chromosome."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import torch
from torch import Tensor, nn

# Six times the range that torch draws a layer's first weights from.
_RADIUS_IN_FIRST_WEIGHTS = 6.0


def _matches(name: str, pattern: str) -> bool:
    return name.startswith(f"{pattern}.") or fnmatchcase(name, pattern)


def _chosen_names(model: nn.Module, patterns: str | Sequence[str] | None) -> list[str]:
    """Return one name for each chosen parameter; any name of a tied one chooses it."""
    parameters = dict(model.named_parameters())
    if patterns is None:
        names = [name for name, parameter in parameters.items() if parameter.requires_grad]
    else:
        aliases, chosen = dict(model.named_parameters(remove_duplicate=False)), set()
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            if not isinstance(pattern, str):
                raise TypeError('parameters takes names, such as ["head.weight"], not tensors.')
            found = {id(value) for name, value in aliases.items() if _matches(name, pattern)}
            if not found:
                raise ValueError(
                    f"The model has no parameter or submodule {pattern!r}; its parameters are "
                    f"{', '.join(aliases)}."
                )
            chosen |= found
        names = [name for name, parameter in parameters.items() if id(parameter) in chosen]
    if not names:
        raise ValueError(
            "The model has no trainable parameter to evolve; unfreeze some, or name them in "
            "parameters=[...]."
        )
    for name in names:
        if nn.parameter.is_lazy(parameters[name]):
            raise ValueError(f"{name} has no shape yet; call the model once on an input first.")
        if not parameters[name].is_floating_point() or not parameters[name].isfinite().all():
            raise ValueError(f"{name} must hold finite real numbers; mend it or leave it out.")
    return names


class Weights:
    """The chosen parameters of a model, flattened one after another in the model's own order."""

    def __init__(self, model: nn.Module, patterns: str | Sequence[str] | None):
        self.names = _chosen_names(model, patterns)
        parameters = [model.get_parameter(name).detach() for name in self.names]
        self.device = parameters[0].device
        double = any(parameter.dtype == torch.float64 for parameter in parameters)
        self.dtype = torch.float64 if double else torch.float32
        self.start = torch.cat([parameter.cpu().double().flatten() for parameter in parameters])
        self.shapes = tuple(tuple(parameter.shape) for parameter in parameters)
        self._forms = [(parameter.shape, parameter.dtype) for parameter in parameters]

    def default_radii(self, model: nn.Module) -> Tensor:
        """Return how far each weight `(vars,)` may move: less, the more inputs its layer has."""
        parts = []
        for name, (shape, _) in zip(self.names, self._forms, strict=True):
            layer = model.get_submodule(name.rpartition(".")[0])
            inputs = [each.shape[1:].numel() for each in layer.parameters(recurse=False)]
            # A bias goes by its layer.
            fan_in = shape[1:].numel() if len(shape) > 1 else max(inputs)
            parts.append(
                self.start.new_full(
                    (shape.numel(),), _RADIUS_IN_FIRST_WEIGHTS / max(fan_in, 1) ** 0.5
                )
            )
        return torch.cat(parts)

    def padding(self, model: nn.Module) -> Tensor:
        """Return a mask `(vars,)` of the embeddings' padding rows, which training leaves alone.

        That does not hold where another kind of layer shares the weights, and gives them gradients.
        """
        mask = torch.zeros_like(self.start, dtype=torch.bool)
        for name, view in self.views(mask).items():
            parameter = model.get_parameter(name)
            rows = {
                layer.padding_idx if isinstance(layer, nn.Embedding | nn.EmbeddingBag) else None
                for layer in model.modules()
                if any(own is parameter for own in layer.parameters(recurse=False))
            }
            if len(rows) == 1 and None not in rows:
                view[rows.pop()] = True
        return mask

    def views(self, x: Tensor) -> dict[str, Tensor]:
        """Return the parameters `(..., *shape)` in chromosomes `(..., vars)`, without a copy."""
        parts = x.split([shape.numel() for shape, _ in self._forms], dim=-1)
        return {
            name: part.view((*x.shape[:-1], *shape))
            for name, part, shape in zip(self.names, parts, self.shapes, strict=True)
        }

    def split(self, x: Tensor) -> dict[str, Tensor]:
        """Return the same in the parameters' own dtypes."""
        views = zip(self.views(x).items(), self._forms, strict=True)
        return {name: view.to(dtype) for (name, view), (_, dtype) in views}
