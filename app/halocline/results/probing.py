"""A snapshot's fields at points, by VTK's own cells."""

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData, vtkStaticCellLocator
from vtkmodules.vtkFiltersCore import vtkProbeFilter


def probed(grid: Any, points: np.ndarray, reach: float) -> dict[str, np.ndarray]:
    """Return each field with a row for each point, which is NaN beyond `reach` of the mesh."""
    places, cloud, probe = vtkPoints(), vtkPolyData(), vtkProbeFilter()
    places.SetData(numpy_to_vtk(points, deep=True))
    cloud.SetPoints(places)
    probe.SetInputData(cloud)
    probe.SetSourceData(grid)
    probe.SetCellLocator(vtkStaticCellLocator())
    probe.SetComputeTolerance(False)
    probe.SetTolerance(reach)
    probe.Update()
    found, fields = probe.GetOutput().GetPointData(), grid.GetPointData()
    is_inside = vtk_to_numpy(found.GetArray(probe.GetValidPointMaskArrayName()))[:, None] > 0
    return {
        name: np.where(
            is_inside, vtk_to_numpy(found.GetArray(name)).reshape(len(points), -1), np.nan
        )
        for name in map(fields.GetArrayName, range(fields.GetNumberOfArrays()))
    }
