"""Make the sample images of `cpct init`: python scripts/sample_images.py.

Both show one made-up porous electrode, a smoothed random field cut at a level. electrode.tif is segmented, with 255 in
the pores. electrode-grey.tif is a corner of it as a microscope would give it, with blurred edges.
"""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

FOLDER = Path(__file__).parents[1] / "configs" / "images"
SHAPE = (96, 128, 128)
SMOOTHING = (2.6, 3.2, 3.2)  # in voxels; it is less along z, as in an electrode that was rolled
POROSITY = 0.35
VOXEL = 0.25  # µm
BLUR = 1.0  # in voxels
GREY_STEP = 8  # so that the file stays small


def save(name, values):
    about = {"axes": "ZYX", "spacing": VOXEL, "unit": "um"}
    tifffile.imwrite(
        FOLDER / name, values, imagej=True, resolution=(1 / VOXEL,) * 2, metadata=about, compression="zlib"
    )


def main():
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=SHAPE), SMOOTHING, mode="wrap")
    pores = field > np.quantile(field, 1 - POROSITY)
    save("electrode.tif", (255 * pores).astype(np.uint8))
    grey = 40 + 160 * ndimage.gaussian_filter(pores.astype(float), BLUR)[:48, :80, :80]
    save("electrode-grey.tif", (GREY_STEP * np.round(grey / GREY_STEP)).astype(np.uint8))


if __name__ == "__main__":
    main()
