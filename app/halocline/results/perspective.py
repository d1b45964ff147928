"""Triangles in space as an image, with the nearest in front. For one rank to call."""

import itertools
from typing import Any

import numpy as np

from halocline.results.raster import covered

SIDE = 620


class Perspective:
    """The pixels of some triangles, as they are seen from far along `eye`."""

    def __init__(
        self, triangles: np.ndarray, normals: np.ndarray, eye: np.ndarray, up: np.ndarray
    ) -> None:
        right = np.cross(up, eye) / np.linalg.norm(np.cross(up, eye))
        self._axes = np.array([right, np.cross(eye, right), eye]).T
        points = triangles.reshape(-1, 3)
        self._box = np.array(
            list(itertools.product(*zip(points.min(0), points.max(0), strict=True)))
        )
        outline = (self._box @ self._axes)[:, :2]
        self._extent = np.array([outline.min(axis=0), outline.max(axis=0)]).T
        pixel = np.ptp(outline, axis=0).max() / SIDE
        self._shape = np.ceil(np.ptp(outline, axis=0) / pixel).astype(int) + 1
        facing = np.flatnonzero(normals @ eye > 0)
        seen = triangles[facing] @ self._axes
        pixels, owners, shares = covered((seen[..., :2] - self._extent[:, 0]) / pixel, self._shape)
        order = np.argsort(-(shares * seen[owners, :, 2]).sum(axis=1), kind="stable")
        nearest = order[np.unique(pixels[order] @ [1, self._shape[0]], return_index=True)[1]]
        self._pixels, self.owners, self.shares = (
            pixels[nearest],
            facing[owners[nearest]],
            shares[nearest],
        )
        """For each pixel that shows a triangle: that, and the pixel's barycentric coordinates."""
        light = self._axes @ [-0.35, 0.5, 0.8]
        self._shades = 0.62 + 0.38 * (normals[self.owners] @ light).clip(0, 1)

    def show(self, axes: Any, colours: np.ndarray) -> None:
        """Draw the pixels in these colours, within the box round them and its axes."""
        image = np.zeros((*self._shape[::-1], 4))
        image[self._pixels[:, 1], self._pixels[:, 0]] = np.c_[
            colours[:, :3] * self._shades[:, None], 0 * self._shades + 1
        ]
        axes.imshow(image, origin="lower", extent=self._extent.ravel(), interpolation="antialiased")
        corners = self._box @ self._axes
        # The upright edge is named at the left, where it hides nothing.
        lowest, leftmost = corners[:, 1].argmin(), corners[:, 0].argmin()
        for first, second in itertools.combinations(range(8), 2):
            if (bit := first ^ second) in (4, 2, 1):
                axes.plot(*corners[[first, second], :2].T, color="0.45", linewidth=0.4, zorder=-1)
                is_upright = abs(corners[first, 0] - corners[second, 0]) < 1e-9 * np.ptp(corners)
                if (leftmost if is_upright else lowest) in (first, second):
                    axis = (4, 2, 1).index(bit)
                    ends = self._box[[first, second], axis]
                    span = "{} {:.3g} to {:.3g}".format(
                        "xyz"[axis], *np.where(abs(ends) < 1e-9 * np.ptp(ends), 0, ends)
                    )
                    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
                    axes.text(
                        *corners[[first, second], :2].mean(axis=0),
                        span,
                        size=7,
                        ha="center",
                        bbox=box,
                    )
        axes.set_axis_off()
