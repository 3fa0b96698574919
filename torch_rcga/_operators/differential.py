from dataclasses import dataclass

from torch_rcga._core.settings import Settings


@dataclass(frozen=True)
class AdaptiveMix(Settings):
    pass
