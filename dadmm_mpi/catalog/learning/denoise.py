"""Image denoising, with one agent per pixel and an edge to the pixels beside, above and below it.

    minimize  Σ_i ‖x_i − pixel_i‖²/2 + Σ over edges link(x_i, x_j)

Pixels run from 0 to 1, and agents count along the rows. The l1 link is anisotropic total variation.
"""

from pathlib import Path

import numpy as np

from dadmm_mpi.arrays import Array
from dadmm_mpi.catalog.base import ConfigPath, ProblemKind, Section, Solution, SolutionRow
from dadmm_mpi.catalog.common.keys import refuse
from dadmm_mpi.catalog.common.link_keys import LinkCost
from dadmm_mpi.network.graph import MAX_AGENTS
from dadmm_mpi.network.kinds import grid
from dadmm_mpi.problems.local import LocalProblem, Node
from dadmm_mpi.program.program import Program
from dadmm_mpi.readers.images import read_image, write_image


class Denoise(ProblemKind):
    """The kind `denoise`: an image, whose pixel grid is the graph."""

    class Settings(Section):
        """The keys under `problem`; docs/problems.md describes them."""

        image: ConfigPath
        link: LinkCost = LinkCost(kind="l1", weight=0.1)

    needs_own_graph = True
    is_public = True

    def __init__(self, settings: Settings, seed: int) -> None:
        super().__init__(settings, seed)
        self.image = read_image(settings.image)
        height, width = self.image.shape[:2]
        self.agents = height * width
        if self.agents > MAX_AGENTS:
            cause = f"{width} × {height} pixels need {self.agents:,} agents, and the limit is {MAX_AGENTS:,}"
            raise refuse("image", cause=f"{cause}; crop the image or scale it down")
        self.graph = grid(self.agents, width)
        self._pixels = self.image.reshape(self.agents, -1)
        self._identity = np.eye(self._pixels.shape[1])
        self._link = settings.link.build()

    def local(self, node: Node) -> LocalProblem:
        pixel = self._pixels[node.index]
        program = Program(len(pixel), P=self._identity, q=-pixel, constant=float(pixel @ pixel) / 2)
        return LocalProblem(program, links=dict.fromkeys(node.neighbors, self._link))

    def _denoised(self, solution: Solution) -> Array:
        return np.reshape(solution.x, self.image.shape)

    def table(self, solution: Solution) -> list[SolutionRow]:
        width = self.image.shape[1]
        channels = ("red", "green", "blue") if self.image.ndim == 3 else ("value",)
        return [
            {"row": i // width, "column": i % width} | dict(zip(channels, x.tolist(), strict=True))
            for i, x in enumerate(solution.x)
        ]

    def save_extras(self, solution: Solution, folder: Path) -> None:
        write_image(folder / "denoised.png", self._denoised(solution))

    def picture(self, solution: Solution) -> dict[str, Array]:
        """The image `before` and `after`, from 0 to 1: height × width, and × 3 in colour."""
        return {"before": self.image, "after": self._denoised(solution)}
