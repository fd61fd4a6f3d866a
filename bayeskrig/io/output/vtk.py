"""A result on a mesh or a surface, as files that ParaView opens."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from bayeskrig.io.files import Batch, replacing, write_bytes
from bayeskrig.io.tables.times import Clock

SERIES = "vtu"  # the folder of one file for each time


def series_files(folder: Path) -> list[Path]:
    return sorted((folder / SERIES).glob("time-*.vtu"))


def write_vtk(result: xr.DataTree, folder: Path, batch: Batch) -> None:
    """result.vtu has the last time with readings. With several times, result.pvd plays them all."""
    maps = result.to_dataset()
    if "triangles" not in maps:
        return
    if "time" not in maps.dims:
        _write(maps, folder / "result.vtu", batch)
        return
    times = maps["time"].values
    _write(
        maps.sel(time=result.children["sensors"].to_dataset()["reading_time"].max().values),
        folder / "result.vtu",
        batch,
    )
    if len(times) > 1:
        (folder / SERIES).mkdir(exist_ok=True)
        root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
        collection = ElementTree.SubElement(root, "Collection")
        for k, step in enumerate(Clock(times[0])(times).tolist()):
            name = f"{SERIES}/time-{k:06d}.vtu"
            _write(maps.isel(time=k), folder / name, batch)
            ElementTree.SubElement(collection, "DataSet", timestep=repr(step), file=name)
        with batch.file():
            write_bytes(folder / "result.pvd", ElementTree.tostring(root, xml_declaration=True))


def _write(maps: xr.Dataset, path: Path, batch: Batch) -> None:
    import meshio

    points = np.column_stack([maps.coords.get(axis, 0 * maps["x"]) for axis in "xyz"])
    fields = {str(name): own.values for name, own in maps.items() if own.dims == ("node",)}
    with batch.file(), replacing(path) as scratch:
        meshio.Mesh(points, [("triangle", maps["triangles"].values)], fields).write(scratch, "vtu")
