"""Derive the geoid grid from `egm96_15.gtx`, which Debian ships in proj-data."""

import struct
import zlib
from pathlib import Path

import click
import numpy as np

from receiver.models.geoid import GRID_PATH, SHAPE, STEP_DEG

GTX_HEADER = struct.Struct(">4d2i")


@click.command(help=__doc__)
@click.argument("source", type=click.Path(exists=True, path_type=Path), default="/usr/share/proj/egm96_15.gtx")
def main(source: Path) -> None:
    data = source.read_bytes()
    south_deg, west_deg, step_deg, _, rows, columns = GTX_HEADER.unpack_from(data)
    stride = round(STEP_DEG / step_deg)
    grid_m = np.frombuffer(data, ">f4", offset=GTX_HEADER.size).reshape(rows, columns)[::stride, ::stride]
    grid_cm = np.round(100 * np.hstack([grid_m, grid_m[:, :1]])).astype(int)
    if (south_deg, west_deg, grid_cm.shape) != (-90, -180, SHAPE):
        raise click.ClickException(f"{source} is not a global grid that starts at 90 S, 180 W")
    GRID_PATH.write_bytes(zlib.compress(np.diff(grid_cm, prepend=0).astype("<i2").tobytes(), 9))


if __name__ == "__main__":
    main()
