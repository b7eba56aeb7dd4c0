"""RTK's FDK, run by the Python that has itk-rtk: `rtk_fdk.py SWEEP.npz SLICES.npy`.

Prints the seconds that the reconstruction alone took, without loading, logarithm or saving.
"""

import sys
import time

import itk
import numpy as np
from itk import RTK


def main(sweep_path: str, slices_path: str) -> None:
    sweep = np.load(sweep_path)
    integrals, foci, heights = sweep["integrals"], sweep["foci"], sweep["heights"]
    pixel, pivot = float(sweep["pixel"]), float(sweep["pivot"])
    _, rows, columns = integrals.shape
    corner = [-(rows - 1) / 2 * pixel, pixel / 2]

    # RTK turns about its y axis, so its origin is put at the pivot.
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    point, vector = itk.Point[itk.D, 3], itk.Vector[itk.D, 3]
    for x, y, z in foci.tolist():
        source, detector = point([x, y, z - pivot]), point([0, 0, -pivot])
        if not geometry.AddProjection(source, detector, vector([1, 0, 0]), vector([0, 1, 0])):
            sys.exit("RTK refused the geometry")
    # FDK weights a view by the gap to its neighbours, which for the outer two spans the rest of
    # the circle. Undoing that gives RTK the even weights that tomosynthesis needs.
    gaps = np.array(geometry.GetAngularGaps(geometry.GetSourceAngles()), np.float32)
    pages = integrals.transpose(0, 2, 1) / gaps[:, None, None]
    projections = itk.image_from_array(np.ascontiguousarray(pages))
    projections.SetSpacing([pixel, pixel, 1])
    projections.SetOrigin([*corner, 0])
    empty = itk.image_from_array(np.zeros((len(heights), columns, rows), np.float32))
    empty.SetSpacing([pixel, pixel, float(heights[1] - heights[0])])
    empty.SetOrigin([*corner, float(heights[0]) - pivot])

    fdk = RTK.FDKConeBeamReconstructionFilter[itk.Image[itk.F, 3]].New()
    fdk.SetInput(0, empty)
    fdk.SetInput(1, projections)
    fdk.SetGeometry(geometry)
    fdk.GetRampFilter().SetHannCutFrequency(1.0)
    began = time.perf_counter()
    fdk.Update()
    print(time.perf_counter() - began)
    np.save(slices_path, itk.array_view_from_image(fdk.GetOutput()).transpose(0, 2, 1))


if __name__ == "__main__":
    main(*sys.argv[1:])
