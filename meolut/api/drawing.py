"""What lets a result draw itself."""

import io
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Drawable(ABC):
    """A result that a notebook shows as its picture."""

    @abstractmethod
    def plot(self) -> "Figure":
        """Its picture, as a Matplotlib figure that `savefig` writes to a file."""

    def _repr_png_(self) -> bytes:
        self.plot().savefig(png := io.BytesIO(), format="png")
        return png.getvalue()
