"""What every matplotlib picture shares."""

import io
import warnings

from matplotlib.figure import Figure

_LONGEST_LABEL = 24


def node_label(node_id: str) -> str:
    """Draw it with `parse_math=False`, so that it stays text."""
    return "".join(char if char.isprintable() else "?" for char in node_id[:_LONGEST_LABEL])


def picture_bytes(figure: Figure, file_format: str) -> bytes:
    """`file_format` is png, svg or pdf."""
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # an id in a script that the font lacks
        figure.savefig(picture, format=file_format, dpi=120)
    return picture.getvalue()
